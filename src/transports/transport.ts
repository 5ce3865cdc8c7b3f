import type {Duplex} from "node:stream"
import type {DatagramPort} from "./datagram.js"

/** A way to reach peers. Both methods throw at once if the address is malformed. */
export interface Transport {
  /** Within the process there is no security, no socket-type check and no event, as in libzmq. */
  readonly inProcess: boolean
  listen(address: string, settings: TransportSettings, handler: ListenHandler): Listener
  route(address: string, settings: TransportSettings): Dial
  /** For a transport that can tell: nobody is listening at this address. */
  isDeserted?(address: string): boolean
}

/** The socket options that transports read. */
export interface TransportSettings {
  readonly ipv6: boolean
  readonly ipcTakeover: boolean
  readonly backlog: number
  readonly connectTimeout: number
  readonly socksProxy: Buffer | undefined
  readonly tcpKeepalive: number
  readonly tcpKeepaliveIdle: number
  readonly tcpAcceptFilter: readonly Subnet[]
}

export interface Subnet {
  readonly address: string
  readonly prefix: number
}

export interface ListenHandler {
  onChannel(channel: Channel): void
  /** A connection could not be accepted. Listening goes on. */
  onError(error: Error): void
}

export interface Listener {
  /** With wildcards filled in, as soon as they are known. */
  readonly endpoint: string
  readonly ready: Promise<void>
  /** Frees the address. Accepted channels stay open. It may come twice, or before `ready`. */
  close(): void
}

/** Makes one attempt, which may end before this returns. Returns a function that cancels it. */
export type Dial = (done: (result: Channel | Error) => void) => () => void

export type Channel = StreamChannel | DirectChannel | DatagramChannel

interface Remote {
  /** The other end, as an endpoint. */
  readonly address: string
  /** Its IP address, or nothing but an empty string. */
  readonly host: string
}

export interface StreamChannel extends Remote {
  /** It does not keep the process alive. */
  readonly stream: Duplex
  readonly kernel?: KernelView
}

/** What the kernel knows of a connection, and a stream does not show. */
export interface KernelView {
  /** How many bytes of an unfinished write of `size` it never took, if that is known for sure. */
  unwritten(size: number): number | undefined
  /** Whether the peer has gone, without waiting for the event loop. Nothing if we cannot look. */
  hasHungUp(): boolean | undefined
}

/** Two sockets in one thread need no bytes between them, only an object at which to meet. */
export interface DirectChannel extends Remote {
  readonly meetingPoint: object
}

/** With no connections, all who are at the other end of a port count as one peer. */
export interface DatagramChannel extends Remote {
  readonly port: DatagramPort
}
