import type {Counters} from "../../core/pipes/counters.js"
import {DONE, Inflow, type Step} from "../streaming/inflow.js"
import type {RequestSettings} from "./request-options.js"

/** Makes the call, and settles when it has ended. */
type Start = (settings: RequestSettings, replies: Inflow) => Promise<unknown>

/** What `stream` returns. As with a generator, nothing happens until it is read. */
export class ReplyStream implements AsyncIterableIterator<Buffer[]> {
  readonly #replies: Inflow
  readonly #settings: RequestSettings
  readonly #leaving = new AbortController()
  #start: Start | undefined
  #first: Step | undefined

  constructor(counters: Counters, settings: RequestSettings, start: Start) {
    this.#replies = new Inflow(counters)
    this.#settings = {...settings, signals: [...settings.signals, this.#leaving.signal]}
    this.#start = start
  }

  /** Resolves with the stream once its first message has come, and rejects if it fails before that. */
  static async begun(stream: ReplyStream): Promise<ReplyStream> {
    stream.#first = await stream.next()
    return stream
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<Step> {
    const [replies, first] = [this.#replies, this.#first]
    this.#first = undefined
    if (first) return Promise.resolve(first)
    // The call may be over, and no longer listening, while its messages are still being read.
    for (const {aborted, reason} of this.#settings.signals) if (aborted) replies.abort(reason)
    const step = replies.next()
    this.#begin()
    return step
  }

  return(): Promise<Step> {
    this.#replies.leave()
    this.#leaving.abort()
    // If it has not begun, it now ends at once, and so releases its body.
    this.#begin()
    return Promise.resolve(DONE)
  }

  #begin(): void {
    const start = this.#start
    this.#start = undefined
    start?.(this.#settings, this.#replies).catch(this.#replies.fail.bind(this.#replies))
  }
}
