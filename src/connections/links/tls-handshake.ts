import type {Link, LinkHandler} from "../../core/pipes/link.js"
import {deadline} from "../../platform/deadline.js"
import type {Timer} from "../../platform/node/clock.js"
import type {StreamChannel, TlsChannel} from "../../transports/transport.js"
import {errnoError, isError} from "../../util/errors.js"

/**
 * A session's link until TLS is set up. It can send nothing, and the link that takes its place never
 * sees the bare connection, so nothing can leave in clear.
 */
export class TlsHandshake implements Link {
  readonly congested = true
  readonly hasUnsent = false
  readonly lossless = false
  readonly #channel: TlsChannel
  readonly #timeLimit: number
  readonly #handler: Pick<LinkHandler, "onClose">
  readonly #onSecure: (channel: StreamChannel) => void
  #timer: Timer | undefined
  #isOver = false

  /** A `timeLimit` of 0 is none. */
  constructor(
    channel: TlsChannel,
    timeLimit: number,
    handler: Pick<LinkHandler, "onClose">,
    onSecure: (channel: StreamChannel) => void,
  ) {
    this.#channel = channel
    this.#timeLimit = timeLimit
    this.#handler = handler
    this.#onSecure = onSecure
  }

  start(): void {
    if (this.#isOver) return
    if (this.#timeLimit > 0) this.#timer = deadline(this.#timeLimit, this.#onTimeout.bind(this))
    this.#channel.secure(result => {
      if (isError(result)) this.destroy(result)
      else if (this.#finish()) this.#onSecure(result)
    })
  }

  isReady(): boolean {
    return false
  }

  send(): never {
    throw new Error("Nothing can be sent before the TLS handshake is complete")
  }

  sendSubscription(): never {
    this.send()
  }

  setPaused(): void {
    // Only a pipe pauses a link, and this one never gets any.
  }

  end(): void {
    this.destroy()
  }

  destroy(reason?: Error): void {
    if (!this.#finish()) return
    this.#channel.close()
    this.#handler.onClose(reason, 0)
  }

  /** True only the first time. */
  #finish(): boolean {
    if (this.#isOver) return false
    this.#timer?.cancel()
    return (this.#isOver = true)
  }

  #onTimeout(): void {
    const problem = `the TLS handshake timed out: the peer did not finish it within handshakeInterval (${this.#timeLimit} ms), and may not speak TLS`
    this.destroy(errnoError("ETIMEDOUT", problem))
  }
}
