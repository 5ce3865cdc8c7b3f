import {retain} from "../pipes/frames.js"
import {errnoError} from "../util/errors.js"
import type {Frames} from "../zmtp/frame.js"
import {rejectAborted} from "./abort.js"
import {asFrames} from "./calls.js"
import type {Core} from "./core.js"
import {Waiters} from "./waiters.js"

/** `Request#request`: a send and its reply as one step. Overlapping calls take turns. */
export class RequestTurns {
  readonly #core: Core
  readonly #turns = new Waiters()
  #busy = false

  constructor(core: Core) {
    this.#core = core
  }

  async request(frames: Frames, signal: AbortSignal | undefined): Promise<Buffer[]> {
    if (signal?.aborted) return rejectAborted(signal)
    if (frames.length === 0) throw errnoError("EINVAL", "a request needs at least one frame")
    if (!this.#takeTurn()) {
      frames = retain(frames)
      const task = {attempt: () => this.#takeTurn(), failure: () => errnoError("EAGAIN")}
      await this.#turns.add(task, -1, signal)
    }
    try {
      return await this.#exchange(frames, signal)
    } finally {
      this.#busy = false
      this.#turns.serveFirst()
    }
  }

  #takeTurn(): true | undefined {
    return this.#busy ? undefined : (this.#busy = true)
  }

  async #exchange(frames: Frames, signal: AbortSignal | undefined): Promise<Buffer[]> {
    const core = this.#core
    this.#failIfClosed()
    await core.calls.send(frames, signal, core.options.sendTimeout)
    this.#failIfClosed()
    try {
      return await core.calls.receive(asFrames, signal, core.options.receiveTimeout)
    } catch (error) {
      if (core.closing === undefined) core.pattern.abandon?.()
      throw error
    }
  }

  /** With the code that any other call gets if it is waiting when its socket closes. */
  #failIfClosed(): void {
    const {closing, failure} = this.#core
    if (closing !== undefined) throw failure ?? errnoError("EAGAIN", "the socket was closed")
  }
}
