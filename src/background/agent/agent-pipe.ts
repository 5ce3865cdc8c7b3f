import {costOf} from "../../pipes/allowance.js"
import type {Counters} from "../../pipes/counters.js"
import type {LinkedPipe} from "../../pipes/linked-pipe.js"
import type {Frames} from "../../zmtp/frame.js"
import type {LaneWriter} from "../lane.js"
import type {Load} from "../protocol.js"

/** A pipe on the I/O thread, whose other end is the socket's {@link RemotePipe}. */
export class AgentPipe {
  readonly id: number
  readonly pipe: LinkedPipe
  readonly #ids: readonly number[]
  readonly #lane: LaneWriter
  readonly #counters: Counters
  #taken = 0
  #reported = 0
  /** Under `conflate`: the newest message, while the socket has yet to read an earlier one. */
  #held: Buffer[] | undefined

  constructor(id: number, pipe: LinkedPipe, lane: LaneWriter, counters: Counters) {
    this.id = id
    this.#ids = [id]
    this.pipe = pipe
    this.#lane = lane
    this.#counters = counters
  }

  /** The socket has checked for room. It may not have heard yet that the connection is gone. */
  write(frames: Frames): void {
    this.#taken++
    if (this.pipe.attached) this.pipe.write(frames)
    else this.#counters.dropped++
  }

  /** How many messages have left the queue, if it is time for the socket to know. */
  progress(limit: number): number | undefined {
    const passedOn = this.#taken - this.pipe.queued
    if (passedOn === this.#reported || 2 * (this.#taken - this.#reported) < limit) return undefined
    return (this.#reported = passedOn)
  }

  deliver(frames: Buffer[]): void {
    const {allowance} = this.pipe
    if (this.#held !== undefined) this.#counters.dropped++
    this.#held = frames
    if (!allowance.conflates || allowance.messages === 0) this.handOver()
  }

  handOver(): void {
    const frames = this.#held
    if (frames === undefined) return
    this.#held = undefined
    this.pipe.allowance.charge(frames.length, costOf(frames))
    this.#lane.writeMessage(this.#ids, frames, true)
  }

  credit(load: Load): void {
    this.pipe.allowance.release(...load)
    if (this.pipe.allowance.messages === 0) this.handOver()
  }
}
