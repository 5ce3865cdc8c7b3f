import type {ServiceHost} from "../../core/host.js"
import {after, now, type Timer} from "../../platform/node/clock.js"
import {onAbort} from "../../util/abort.js"
import {errnoError} from "../../util/errors.js"
import type {Lane} from "../call-connection.js"
import type {RequestFrame, StreamFrame} from "../call-frame.js"
import {Inflow, type Step} from "../streaming/inflow.js"
import {Outflow, type OutflowOwner} from "../streaming/outflow.js"
import {Source} from "../streaming/source.js"

/** How many ms a call may keep its slot while it waits for its body, or by default while it streams. */
const PATIENCE = 1000
/** A slow reader of a body gives credit this often, which keeps its caller from timing out. */
const CREDIT_INTERVAL = 50

/** The call's place among the handlers that may run at once. */
export interface Slot {
  /** Otherwise a call that lasts gives it up for good. */
  readonly isForAnyLength: boolean
  release(): void
  regain(): Promise<void> | undefined
}

/** The streams of a running call: its caller's body, its handler's replies, or both. */
export class ServedStreams implements OutflowOwner {
  /** Each is called when the call has ended. */
  readonly cleanUps: Array<() => unknown> = []

  readonly #host: ServiceHost
  readonly #request: RequestFrame
  readonly #lane: Lane
  readonly #signal: AbortSignal
  readonly #slot: Slot
  readonly #body: Inflow | undefined
  readonly #timer: Timer | undefined
  #replies: Outflow | undefined
  #bodyReader: object | undefined
  /** How many reasons there are to go without the slot. */
  #waits = 0
  /** It is for all the waits together, or a client could keep every slot by sending a trickle. */
  #patience = PATIENCE
  #grantedAt = -Infinity

  constructor(
    host: ServiceHost,
    request: RequestFrame,
    lane: Lane,
    signal: AbortSignal,
    slot: Slot,
  ) {
    this.#host = host
    this.#request = request
    this.#lane = lane
    this.#signal = signal
    this.#slot = slot
    this.#timer = slot.isForAnyLength ? undefined : after(PATIENCE, this.onBlocked.bind(this))
    if (!request.hasBody) return
    const body = (this.#body = new Inflow(host.counters))
    body.open(lane, false)
    onAbort(signal, () => {
      body.abort(signal.reason)
    })
  }

  /** Once it has, no plain reply can stand for the answer. */
  get hasSentItems(): boolean {
    return (this.#replies?.count ?? 0) > 0
  }

  receive(frame: StreamFrame, message: Buffer[]): void {
    if (frame.kind === "credit") {
      this.#replies?.grant(frame)
      return
    }
    const breach = this.#body?.receive(frame, message)
    if (breach) this.#body?.fail(breach)
  }

  /** The first read gives the first credit. Until then the caller can still try another server. */
  async readBody(reader: object): Promise<Step> {
    // Another would take the rest for the whole.
    if ((this.#bodyReader ??= reader) !== reader)
      throw new TypeError("A body can be read only once")
    const body = this.#body as Inflow
    const step = body.next()
    if (now() - this.#grantedAt >= CREDIT_INTERVAL) {
      this.#grantedAt = now()
      body.grant()
    }
    if (!body.isAwaited) return step
    const wait = {hasStalled: false, start: now()}
    const timer = after(Math.max(0, this.#patience), () => {
      wait.hasStalled = true
      this.onBlocked()
    })
    try {
      return await step
    } finally {
      timer.cancel()
      this.#patience -= now() - wait.start
      if (wait.hasStalled) await this.onUnblocked()
    }
  }

  /** Resolves when the stream has been sent or given up, and its generator has ended. */
  async sendReplies(iterable: AsyncIterable<unknown>): Promise<void> {
    const [source, signal] = [new Source(iterable), this.#signal]
    const replies = (this.#replies = new Outflow(this.#host, source, this))
    replies.moveTo(this.#lane)
    replies.grant(this.#request.credit ?? {messages: 0, bytes: 0})
    try {
      // Not only `run`, which may be waiting for a message that a cancelled source will never have.
      await new Promise<void>((resolve, reject) => {
        if (signal.aborted) resolve()
        else replies.run().then(resolve, reject)
        onAbort(signal, () => {
          // At once: a source that ends at the same abort must not pass for a whole one.
          replies.stop()
          resolve()
        })
      })
    } finally {
      replies.stop()
      await source.destroy()
    }
  }

  end(): void {
    this.#timer?.cancel()
    for (const cleanUp of this.cleanUps) cleanUp()
    this.#body?.abort(errnoError("EHOSTUNREACH", "the call has been answered"))
  }

  onBlocked(): void {
    if (this.#waits++ === 0) this.#slot.release()
  }

  onUnblocked(): Promise<void> | undefined {
    return --this.#waits === 0 && !this.#signal.aborted ? this.#slot.regain() : undefined
  }
}
