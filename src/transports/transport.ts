import type {DatagramPort} from "./udp/datagram.js"

/** A way to reach peers. Both methods throw at once if the address is malformed, and `listen` may if it is refused. */
export interface Transport {
  /** Within the process there is no security, no socket-type check and no event, as in libzmq. */
  readonly inProcess: boolean
  listen(address: string, settings: TransportSettings, handler: ListenHandler): Listener
  /** With `everyAddress`, `asGiven` is the address of the `connect`, and has the name. */
  createDialer(address: string, settings: TransportSettings, asGiven?: string): Dial
  /** For `everyAddress`. Each lookup yields addresses that `createDialer` takes, at least one, or an error. */
  watchName?(
    address: string,
    settings: TransportSettings,
    onLookup: (result: string[] | Error) => void,
  ): NameWatch
  /** Where there is TLS: throws if a connect cannot go from the `old` option to the `renewed`. */
  checkClientRenewal?(endpoint: string, old: object | undefined, renewed: object): void
  /** For inproc: nobody is listening at this address, nor will be once this thread has run out of work. */
  awaitsOwnThread?(address: string): boolean
  /** For inproc: another thread is listening at this address. */
  isBoundElsewhere?(address: string): boolean
}

export interface NameWatch {
  /** Looks the name up soon, and from then on at intervals. */
  refresh(): void
  stop(): void
}

/** The options of `bind`. */
export interface BindSetup {
  /** The program's own HTTP server. */
  readonly server?: object | undefined
  readonly reusePort?: boolean
}

/** The socket options that transports read, and what follows from them. */
export interface TransportSettings extends BindSetup {
  readonly mechanism: string
  /** Peers need no authentication. */
  readonly isUnauthenticated: boolean
  readonly tls: object | undefined
  /** What a connect uses now, since the option may have been assigned again. */
  currentTls(): object | undefined
  readonly webSocketOrigins: readonly string[] | "*"
  readonly handshakeInterval: number
  readonly maxPeerMemory: number
  readonly ipv6: boolean
  readonly ipcTakeover: boolean
  readonly backlog: number
  readonly connectTimeout: number
  readonly socksProxy: Buffer | undefined
  readonly tcpKeepalive: number
  readonly tcpKeepaliveIdle: number
  readonly tcpKeepaliveInterval: number
  readonly tcpKeepaliveCount: number
  readonly typeOfService: number
  readonly tcpAcceptFilter: readonly Subnet[]
}

export interface Subnet {
  readonly address: string
  readonly prefix: number
}

export interface ListenHandler {
  onChannel(channel: Channel): void
  /** A connection could not be accepted. Listening goes on. */
  onError(error: Error, peerAddress?: string): void
}

export interface Listener {
  /** With wildcards filled in, as soon as they are known. */
  readonly endpoint: string
  readonly ready: Promise<void>
  /** Throws if it is unusable or weaker. Returns the function that applies it to new connections. */
  prepareTls?(tls: object): () => void
  /** Frees the address. Accepted channels stay open. May be called twice, or before `ready`. */
  close(): void
}

/**
 * Makes one attempt, which may end before this returns. Returns a function that cancels it.
 * `didHandshakeFail` is about the last channel that it yielded.
 */
export type Dial = (
  done: (result: Channel | Error) => void,
  didHandshakeFail?: boolean,
) => () => void

/** Why a connection failed, from a server that asks to be left alone for a time. */
export interface RetryAfterError extends Error {
  /** In milliseconds. */
  readonly retryAfter?: number
}

/** A Dial that always completes asynchronously, and yields a stream. */
export type StreamDial = (
  done: (result: StreamChannel | Error) => void,
  didHandshakeFail?: boolean,
) => () => void

export type Channel = StreamChannel | TlsChannel | DirectChannel | DatagramChannel

export interface Remote {
  /** The other end, as an endpoint. */
  readonly address: string
  /** Its IP address, or an empty string. */
  readonly host: string
  /** Who the program says it is. */
  readonly userId?: string | undefined
  /** Its TLS certificate in DER, once that has been verified. */
  readonly certificate?: Buffer | undefined
}

export interface StreamChannel extends Remote {
  /** It does not keep the process alive. */
  readonly stream: ByteStream
  readonly kernel?: KernelView
  /** Takes the place of the stream's `destroy`. */
  readonly close?: () => void
}

/** A connection that has no stream until its TLS handshake is complete. */
export interface TlsChannel extends Remote {
  /** Calls back once, perhaps before it returns. */
  secure(done: (result: StreamChannel | Error) => void): void
  readonly close: () => void
}

/** As much of Node's Duplex as a link uses, so that a browser can have one too. */
export interface ByteStream {
  readonly writable: boolean
  readonly writableLength: number
  readonly destroyed: boolean
  /** A long frame is not to be written in slices. */
  readonly takesWholeFrames?: boolean
  /** Under TLS every write ends a turn late, whether or not the peer reads. */
  readonly encrypted?: boolean
  allowHalfOpen?: boolean
  on(event: "data", listener: (chunk: Buffer) => void): unknown
  on(event: "error", listener: (error: Error) => void): unknown
  on(event: "end" | "close", listener: () => void): unknown
  listenerCount(event: "data"): number
  removeAllListeners(event: "data"): unknown
  read(): Buffer | null
  unshift(chunk: Buffer): void
  pause(): unknown
  resume(): unknown
  write(chunk: Uint8Array, onWritten?: (error?: Error | null) => void): unknown
  cork(): void
  uncork(): void
  end(): unknown
  destroy(error?: Error): unknown
  /** For a stream within the process: whether writes go without waiting for the reader. */
  ignoreBackPressure?(ignores: boolean): void
  /** What has been written reaches the peer even if the stream is then destroyed. */
  readonly deliversAfterClose?: boolean
  /** For TCP: with false, turns Nagle's algorithm on. */
  setNoDelay?(noDelay: boolean): this
}

/** Kernel-level state of a connection, which a stream does not expose. */
export interface KernelView {
  /** Checks synchronously whether the peer has closed. Undefined if that cannot be determined. */
  hasHungUp(): boolean | undefined
}

/** Two sockets in one thread exchange no bytes. They find each other through a shared object. */
interface DirectChannel extends Remote {
  readonly pairingKey: object
}

/** With no connections, all remote addresses of a port count as one peer. */
interface DatagramChannel extends Remote {
  readonly port: DatagramPort
}

/**
 * Why an inproc bind failed. It may pass at once: a thread's claim to a name shows until the end of
 * the turn in which it gives that up.
 */
export class BoundElsewhere extends Error {}
