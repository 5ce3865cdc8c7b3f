import {Ring} from "../../util/ring.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {FRAME_OVERHEAD} from "../../zmtp/limits.js"
import {encodeGrant} from "./zws-message.js"

/** What each side may send before it has been granted anything. A handshake fits in it. */
const INITIAL_CREDIT = 4096
/** About what it takes to keep a message, besides its bytes. */
export const MESSAGE_OVERHEAD = 2 * FRAME_OVERHEAD

export interface MessageSink {
  /** Returns true if they were sent at once, or else calls `onSent` later. They are lent until then. */
  send(messages: Uint8Array[], onSent: () => void): boolean
}

/**
 * Flow control between a page, which cannot pause a WebSocket, and its server. It works both ways:
 * a server that paused its connection instead would not see the page's grants.
 *
 * All counts are totals since the connection opened. A message may go while any credit is left, so
 * none is too large to pass.
 */
export class Credit implements MessageSink {
  /** Until a page hears from its server, it does not know that the server takes part. */
  isAgreed = false

  readonly #sink: MessageSink
  readonly #window: number
  readonly #waiting = new Ring<Uint8Array>()
  #sent = 0
  #allowed = INITIAL_CREDIT
  #received = 0
  #granted = INITIAL_CREDIT
  #owesGrant = false
  /** One batch at a time, so grants do not pile up for a peer that does not read. */
  #isSending = false
  #onSent: (() => void) | undefined

  /** `window` is how much may be unread here. */
  constructor(sink: MessageSink, window: number, isAgreed: boolean) {
    this.#sink = sink
    this.#window = Math.max(window, INITIAL_CREDIT)
    if (isAgreed) this.#agree()
  }

  /** The peer may send nothing but grants. */
  get isUsedUp(): boolean {
    return this.isAgreed && this.#received >= this.#granted
  }

  send(messages: Uint8Array[], onSent: () => void): boolean {
    for (const message of messages) this.#waiting.push(message)
    if (this.#flush()) return true
    this.#onSent = onSent
    return false
  }

  onGrant(total: number): void {
    this.#allowed = total
    if (!this.isAgreed) this.#agree()
    this.#resume()
  }

  onReceived({length}: Buffer): void {
    this.#received += length + MESSAGE_OVERHEAD
  }

  /** Grants more in steps of half a window. `unread` is the memory that earlier messages still take. */
  replenish(unread: number): void {
    const total = this.#received - unread + this.#window
    if (this.isAgreed && total - this.#granted >= this.#window / 2) this.#grant(total)
  }

  /** A sign of life that needs no credit. */
  repeatGrant(): void {
    this.#grant(this.#granted)
  }

  #agree(): void {
    this.isAgreed = true
    this.#grant(this.#window)
  }

  #grant(total: number): void {
    this.#granted = total
    this.#owesGrant = true
    this.#flush()
  }

  #resume(): void {
    if (!this.#flush()) return
    const onSent = this.#onSent
    this.#onSent = undefined
    onSent?.()
  }

  /** Returns whether everything has been sent. */
  #flush(): boolean {
    if (this.#isSending) return false
    const batch: Uint8Array[] = this.#owesGrant ? [encodeGrant(this.#granted)] : []
    this.#owesGrant = false
    while (this.#waiting.length > 0 && (this.#sent < this.#allowed || !this.isAgreed)) {
      const message = this.#waiting.shift() as Uint8Array
      this.#sent += message.length + MESSAGE_OVERHEAD
      batch.push(message)
    }
    this.#isSending = batch.length > 0 && !this.#sink.send(batch, this.#onBatchSent)
    return !this.#isSending && this.#waiting.length === 0
  }

  readonly #onBatchSent = (): void => {
    this.#isSending = false
    this.#resume()
  }
}

export function overdrawn(): ProtocolError {
  return new ProtocolError("ERR_ZMTP_UNSPECIFIED", "the peer sent more than it had credit for")
}
