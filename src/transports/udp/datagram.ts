/** The interface of connectionless transports. Nothing here needs Node. */

/** The size of libzmq's buffers. It silently truncates a longer datagram. */
export const MAX_DATAGRAM_BYTES = 8192

export interface DatagramTransport {
  readonly inProcess: false
  /** Throws at once if the address is malformed. Each call of the result opens a port. */
  createPortOpener(address: string, binds: boolean, settings: DatagramSettings): () => DatagramPort
}

/** The socket options that such a transport reads. */
export interface DatagramSettings {
  readonly ipv6: boolean
  readonly multicastHops: number
  readonly sendBufferSize: number
  readonly receiveBufferSize: number
}

/** An open datagram socket. It does not keep the process alive. */
export interface DatagramPort {
  /** With wildcards filled in, as soon as they are known. */
  readonly endpoint: string
  /** Rejects if the port cannot be opened. Once it is open, only `close` ends it. */
  readonly ready: Promise<void>
  /** It is not open yet, or the kernel has no room. `send` must wait for `onDrain`. */
  readonly congested: boolean
  /** It holds a datagram that the kernel has not taken. */
  readonly hasUnsent: boolean
  handler: PortHandler | undefined
  /** Keeps `datagram`. It goes to `address:port` if that is given, and else to the endpoint. */
  send(datagram: Uint8Array, to?: string): void
  /** May be called twice, or before `ready`. */
  close(): void
}

export interface PortHandler {
  /** `from` is `address:port`. */
  onDatagram(datagram: Buffer, from: string): void
  /** A datagram could not be sent. */
  onLost(): void
  onDrain(): void
}
