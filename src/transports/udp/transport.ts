import type {Socket, SocketOptions} from "node:dgram"
import {isIP} from "node:net"
import {warnOnce} from "../../platform/warnings.js"
import {asError} from "../../util/errors.js"
import type {DatagramPort, DatagramSettings, DatagramTransport, PortHandler} from "./datagram.js"
import {knownLocalAddress, resolveLocalAddress, resolveTarget} from "../tcp/resolve.js"
import {formatAddress, isIPv6, type TcpAddress, unmapped} from "../tcp/address.js"
import {isMulticast, parseRecipient, parseUdpAddress, type UdpAddress} from "./address.js"

const MAX_HOPS = 255

/**
 * libzmq's thread empties the kernel's buffer into a queue of 1,000 messages. While our event loop is
 * busy there is only that buffer, and by default it holds a few hundred.
 */
const DEFAULT_RECEIVE_BUFFER = 4 * 1024 ** 2

export const udp: DatagramTransport = {
  inProcess: false,
  createPortOpener(text, binds, settings) {
    const address = parseUdpAddress(text, binds)
    return () => new UdpPort(`udp://${text}`, address, binds, settings)
  },
}

/**
 * The socket is never connected, even if it has only one target. That way the kernel does not
 * report ICMP errors, which would fail the next datagram with the error that an earlier one caused.
 */
class UdpPort implements DatagramPort {
  readonly ready: Promise<void>
  endpoint: string
  handler: PortHandler | undefined

  readonly #address: UdpAddress
  readonly #binds: boolean
  readonly #settings: DatagramSettings
  #socket: Socket | undefined
  /** The endpoint's own address, resolved. Set while the port is open. */
  #target: TcpAddress | undefined
  #isBlocked = false
  #closed = false

  constructor(endpoint: string, address: UdpAddress, binds: boolean, settings: DatagramSettings) {
    this.endpoint = endpoint
    this.#address = address
    this.#binds = binds
    this.#settings = settings
    const {host} = address
    const ip = binds ? knownLocalAddress(host, settings.ipv6) : isIP(host) ? host : undefined
    const resolve = binds ? resolveLocalAddress : resolveTarget
    this.ready = ip ? this.#open(ip) : resolve(host, settings.ipv6).then(this.#open.bind(this))
  }

  get congested(): boolean {
    return this.#target === undefined || this.#isBlocked
  }

  get hasUnsent(): boolean {
    return this.#isBlocked
  }

  send(datagram: Uint8Array, to?: string): void {
    const [socket, defaultTarget] = [this.#socket, this.#target]
    const target = to === undefined ? defaultTarget : parseRecipient(to)
    if (!socket || !defaultTarget || !target) {
      this.handler?.onLost()
      return
    }
    // A dual-stack socket reaches IPv4 only through an IPv4-mapped address.
    const host =
      isIPv6(defaultTarget.host) && !isIPv6(target.host) ? `::ffff:${target.host}` : target.host
    socket.send(datagram, target.port, host, this.#onSent)
    this.#isBlocked = isQueueing(socket)
  }

  close(): void {
    if (this.#closed) return
    this.#closed = true
    this.#target = undefined
    this.#isBlocked = false
    this.#socket?.close()
  }

  /** This completes synchronously, so `bindSync` and a first `send` need not wait a tick. */
  #open(ip: string): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#closed) {
        resolve()
        return
      }
      const isGroup = isMulticast(ip)
      const socket = (this.#socket = createSocket(ip, isGroup && this.#binds))
      // The listener stays after opening, and then ignores errors: each concerns only one datagram.
      socket.on("error", reject).once("close", resolve)
      socket.once("listening", () => {
        try {
          this.#onListening(socket, ip)
          resolve()
        } catch (error) {
          reject(asError(error))
        }
      })
      const address = this.#binds && !isGroup ? ip : isIPv6(ip) ? "::" : "0.0.0.0"
      // Without `exclusive`, cluster workers would share the port.
      socket.bind({address, port: this.#binds ? this.#address.port : 0, exclusive: true})
    })
  }

  #onListening(socket: Socket, ip: string): void {
    const {via} = this.#address
    const port = this.#binds ? socket.address().port : this.#address.port
    const {multicastHops, sendBufferSize, receiveBufferSize} = this.#settings
    socket.unref().setMulticastTTL(Math.min(multicastHops, MAX_HOPS))
    if (sendBufferSize > 0) resizeBuffer(socket, "Send", sendBufferSize)
    if (via !== undefined) socket.setMulticastInterface(via)
    if (this.#binds) {
      if (receiveBufferSize <= 0) resizeBuffer(socket, "Recv", DEFAULT_RECEIVE_BUFFER)
      else if (!resizeBuffer(socket, "Recv", receiveBufferSize))
        warnOfSmallBuffer(receiveBufferSize)
      if (isMulticast(ip)) socket.addMembership(ip, via)
      const prefix = /^udp:\/\/(.*;)?/.exec(this.endpoint)?.[0] ?? ""
      this.endpoint = prefix + formatAddress(ip, port)
      socket.on("message", (datagram, from) => {
        this.handler?.onDatagram(datagram, formatAddress(unmapped(from.address), from.port))
      })
    }
    this.#target = {host: ip, port}
    this.handler?.onDrain()
  }

  readonly #onSent = (error: Error | null): void => {
    if (error) this.handler?.onLost()
    if (!this.#isBlocked || isQueueing(this.#socket as Socket)) return
    this.#isBlocked = false
    this.handler?.onDrain()
  }
}

/** Only multicast binds share a port. Of two unicast binds, one would silently receive nothing. */
function createSocket(ip: string, sharesPort: boolean): Socket {
  const dgram = process.getBuiltinModule("node:dgram")
  return dgram.createSocket({type: isIPv6(ip) ? "udp6" : "udp4", reuseAddr: sharesPort, lookup})
}

/** Returns whether the system has granted all of it. Linux gives less than was asked, and others refuse. */
function resizeBuffer(socket: Socket, buffer: "Send" | "Recv", size: number): boolean {
  try {
    socket[`set${buffer}BufferSize`](size)
    // Linux doubles what it grants, for its own bookkeeping.
    return socket[`get${buffer}BufferSize`]() >= (process.platform === "linux" ? 2 * size : size)
  } catch {
    return false
  }
}

function warnOfSmallBuffer(size: number): void {
  const advice = "On Linux, raise net.core.rmem_max"
  warnOnce(
    "PUREZMQ_BUFFER_LIMITED",
    `The system does not grant a receiveBufferSize of ${size} bytes, so udp may lose more of a burst. ${advice}.`,
  )
}

/** Synchronous. Node's default lookup takes a tick for each datagram, even for an IP address. */
const lookup: SocketOptions["lookup"] = (ip, _options, done) => {
  done(null, ip, isIPv6(ip) ? 6 : 4)
}

/** Node gives a datagram straight to the kernel, and queues it only if there is no room. */
function isQueueing(socket: Partial<Pick<Socket, "getSendQueueCount">>): boolean {
  return (socket.getSendQueueCount?.() ?? 0) > 0
}
