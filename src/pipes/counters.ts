export interface Counters {
  /** Messages that `send` accepted. */
  sent: number
  /** Messages that `receive` delivered. */
  received: number
  /** Messages, outgoing or incoming, that the socket accepted and then discarded. */
  dropped: number
  handshakeFailures: number
}
