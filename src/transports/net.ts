/** Node's `net` sockets and servers, for every transport that is built on them. */
import {createServer, type ListenOptions, type Server, Socket} from "node:net"
import {SocketKernel} from "./socket-kernel.js"
import type {Channel, StreamChannel} from "./transport.js"

/** Readies a connected socket for a link. */
export function adopt(socket: Socket): Pick<StreamChannel, "stream" | "kernel"> {
  return {stream: socket.unref(), kernel: new SocketKernel(socket)}
}

/** For what runs on top of tcp. */
export function socketOf(channel: Channel): Socket {
  if ("stream" in channel && channel.stream instanceof Socket) return channel.stream
  throw new TypeError("This is not a channel of the tcp transport")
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
