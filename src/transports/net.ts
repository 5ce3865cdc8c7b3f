/** Node's `net` sockets and servers, for every transport that is built on them. */
import net, {createServer, type ListenOptions, type Server, Socket} from "node:net"
import {IS_NODE} from "../platform/node/host.js"
import {errnoError} from "../util/errors.js"
import {watchDescriptors} from "./descriptors.js"
import {SocketKernel} from "./socket-kernel.js"
import {isIPv6} from "./tcp/address.js"
import type {Channel, StreamChannel} from "./transport.js"

/** Readies a connected socket for a link. */
export function prepareSocket(socket: Socket): Pick<StreamChannel, "stream" | "kernel"> {
  const kernel = new SocketKernel(socket)
  // Under TLS, what the kernel has is not ours to read.
  return {stream: socket.unref(), ...(!("encrypted" in socket) && {kernel})}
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
  const server = createServer(onSocket).once("listening", () => {
    watchDescriptors(server, onError)
  })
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

/** Where the system cannot spread connections, as on macOS and Windows, Node fails with ENOTSUP itself. */
export function listenOnSharedPort(server: Server, options: ListenOptions): Promise<void> {
  const [major, minor] = process.versions.node.split(".").map(Number)
  // An earlier version would ignore the option.
  if (major < 22 || (major === 22 && minor < 12) || (major === 23 && minor < 1))
    throw errnoError("ENOTSUP", "reusePort needs Node 22.12 or later")
  return listen(server, {...options, reusePort: true} as ListenOptions)
}

/** In recent versions of Node. */
const {BoundSocket} = net as {BoundSocket?: new (at: {host: string; port: number}) => object}

/**
 * Like {@link listen}, which takes a tick to "resolve" even an IP address. Here the port is known on
 * return, as `lastEndpoint` needs after `bindSync`. With a `BoundSocket`, a failure throws.
 */
export function listenAtOnce(
  server: Server & {_listen2?: (...parameters: unknown[]) => void},
  host: string,
  port: number,
  backlog: number,
): Promise<void> {
  if (IS_NODE && BoundSocket) server.listen(new BoundSocket({host, port}), backlog)
  // Undocumented, but old: the step of `listen` that follows the lookup.
  else if (IS_NODE && server._listen2) server._listen2(host, port, isIPv6(host) ? 6 : 4, backlog)
  else return listen(server, {host, port, backlog})
  return untilListening(server)
}

function untilListening(server: Server): Promise<void> {
  return new Promise((resolve, reject) => {
    server.once("error", reject).once("listening", () => {
      server.off("error", reject).unref()
      resolve()
    })
    // A server that is closed in the same tick never says that it listened.
    server.once("close", resolve)
  })
}
