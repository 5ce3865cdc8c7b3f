/** What tcp and ipc have in common: Node's `net` sockets and servers. */
import {createServer, type ListenOptions, type Server, type Socket} from "node:net"

/** Readies a connected socket for a link. */
export function adopt(socket: Socket): Socket {
  outliveWriteErrors(socket)
  return socket.unref()
}

/**
 * Node destroys a socket when a write fails, and with it what the peer sent before it left. Here a
 * failed write just never completes; reading goes on to the end of the stream, and that closes it.
 */
function outliveWriteErrors(socket: Socket): void {
  const inherited = Object.getPrototypeOf(socket) as Socket
  socket._write = (chunk, encoding, done) => {
    inherited._write.call(socket, chunk, encoding, onlyOnSuccess(done))
  }
  if (inherited._writev === undefined) return
  socket._writev = (chunks, done) => {
    inherited._writev?.call(socket, chunks, onlyOnSuccess(done))
  }
}

function onlyOnSuccess(done: (error?: Error | null) => void): (error?: Error | null) => void {
  return error => {
    const code = error && "code" in error && error.code
    if (code !== "EPIPE" && code !== "ECONNRESET") done(error)
  }
}

export function createListeningServer(
  onSocket: (socket: Socket) => void,
  onError: (error: Error) => void,
): Server {
  const server = createServer(onSocket)
  return server.on("error", error => {
    if (server.listening) onError(error)
  })
}

/** The server keeps the process alive only until it listens. */
export function listen(server: Server, options: ListenOptions): Promise<void> {
  const listening = untilListening(server)
  // Without `exclusive`, cluster workers would share the address.
  server.listen({...options, exclusive: true})
  return listening
}

export function untilListening(server: Server): Promise<void> {
  return new Promise((resolve, reject) => {
    server.once("error", reject).once("listening", () => {
      server.off("error", reject).unref()
      resolve()
    })
    // A server that is closed in the same tick never says that it listened.
    server.once("close", resolve)
  })
}
