import type {ServiceHost} from "../../core/host.js"
import type {ErrnoError} from "../../util/errors.js"
import type {Lane} from "../call-connection.js"
import type {StreamFrame} from "../call-frame.js"
import type {Inflow} from "../streaming/inflow.js"
import {Outflow, type OutflowOwner} from "../streaming/outflow.js"
import type {Source} from "../streaming/source.js"

export interface StreamsOwner {
  /** A wait for the peer has begun or ended, or the peer has made progress. */
  onWaitChanged(): void
  onBodyFailed(error: unknown): void
}

/** The streams of a call: its replies, its body, or both. */
export class CallStreams implements OutflowOwner {
  readonly replies: Inflow | undefined
  readonly body: Source | undefined

  readonly #owner: StreamsOwner
  readonly #upload: Outflow | undefined
  /** The body waits for its own source, and not for the peer. */
  #isProducing = false

  constructor(
    host: ServiceHost,
    replies: Inflow | undefined,
    body: Source | undefined,
    owner: StreamsOwner,
  ) {
    this.replies = replies
    this.body = body
    this.#owner = owner
    this.#upload = body && new Outflow(host, body, this)
    if (replies) replies.onWait = owner.onWaitChanged.bind(owner)
  }

  /** Part of a stream has passed, so another attempt could not be whole. */
  get isCommitted(): boolean {
    return this.replies?.hasBegun === true || this.body?.isTaken === true
  }

  /** Whether it is the peer that keeps the program waiting. Only then does a timeout run. */
  get isWaiting(): boolean {
    return this.replies ? this.replies.isAwaited : !this.#isProducing
  }

  start(): void {
    this.#upload?.run().then(this.onBlocked.bind(this), this.#owner.onBodyFailed.bind(this.#owner))
  }

  /** An attempt has begun, or with undefined has ended. */
  moveTo(lane: Lane | undefined): void {
    this.#upload?.moveTo(lane)
    if (lane) this.replies?.open(lane, true)
    else this.replies?.close()
  }

  /** Returns why the replies cannot go on, if they cannot. */
  receive(frame: StreamFrame, message: Buffer[]): ErrnoError | undefined {
    const wasWaiting = this.isWaiting
    let breach: ErrnoError | undefined
    if (frame.kind === "credit") this.#upload?.grant(frame)
    else breach = this.replies?.receive(frame, message)
    // An empty credit only asks whether we are still there.
    if (wasWaiting && (frame.kind !== "credit" || frame.messages > 0)) this.#owner.onWaitChanged()
    return breach
  }

  stop(): void {
    this.#upload?.stop()
  }

  onBlocked(): void {
    this.#setProducing(false)
  }

  onUnblocked(): undefined {
    this.#setProducing(true)
  }

  #setProducing(isProducing: boolean): void {
    if (isProducing === this.#isProducing) return
    this.#isProducing = isProducing
    this.#owner.onWaitChanged()
  }
}
