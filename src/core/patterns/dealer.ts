import {retainForOneUse} from "../pipes/frames.js"
import {Outbox} from "../pipes/outbox.js"
import {hasRoom, type Pipe} from "../pipes/pipe.js"
import {warn} from "../../platform/warnings.js"
import type {Frames} from "../../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import {RoundRobin} from "./policies/round-robin.js"

/**
 * Round robin out, fair queue in. What was queued for a peer that leaves is recalled, and waits in one
 * line for any peer that is connected. New messages go behind that line.
 */
export class DealerPattern extends Pattern {
  /** The pipes that have been sent messages, to which their peers may reply. */
  readonly used = new WeakSet<Pipe>()

  /** The pipes in each state in which they take new work, now or later. */
  readonly #pipes = {active: new Set<Pipe>(), offline: new Set<Pipe>(), standby: new Set<Pipe>()}
  readonly #rotation = new RoundRobin(
    ({state, hasRoom}) =>
      hasRoom && (state === "active" || (state === "offline" && !this.#isLineInUse)),
  )
  readonly #line = new Outbox(this.counters)
  #recalls = 0

  override onStateChanged(pipe: Pipe): void {
    for (const [state, pipes] of Object.entries(this.#pipes)) {
      if (pipe.state === state) pipes.add(pipe)
      else pipes.delete(pipe)
    }
    this.#rotation.remove(pipe)
    const {active, standby} = this.#pipes
    // A socket that drains dials again only for a pipe that has messages.
    if (pipe.state === "standby" && (active.size > 0 || !this.host.isDraining)) this.recall(pipe)
    if (pipe.state === "active" && active.size === 1)
      for (const other of standby) this.recall(other)
    this.onRoom(pipe)
    this.#reassign()
  }

  override onRetired(pipe: Pipe): void {
    // A socket that is leaving too cannot wait for another peer.
    if (!this.host.isDraining || !pipe.isConnected) this.recall(pipe)
  }

  override onRoom(pipe: Pipe): void {
    if (pipe.state in this.#pipes) this.#rotation.add(pipe)
    if (this.#line.length > 0) this.#reassign()
  }

  override get unassigned(): number {
    return this.#line.length + this.#recalls
  }

  override get awaitsPipe(): boolean {
    const hasPipe = Object.values(this.#pipes).some(({size}) => size > 0)
    return this.#recalls > 0 || (this.#line.length > 0 && !hasPipe && !this.host.isOutOfPeers)
  }

  override get writable(): boolean {
    return this.canQueue
  }

  /** Whether a message has anywhere to go, if only to wait for a connection. */
  get canQueue(): boolean {
    return this.#isLineInUse ? this.#hasRoomInLine : this.#rotation.peek() !== undefined
  }

  override send(frames: Frames): boolean {
    if (this.#isLineInUse) {
      if (!this.#hasRoomInLine && !this.#line.replaces(frames)) return false
      this.#line.push(retainForOneUse(frames), this.options.conflate)
      this.#reassign()
      return true
    }
    const pipe = this.#rotation.take() ?? this.#pipeWithSameTopic(frames)
    if (pipe) this.write(frames, pipe)
    return pipe !== undefined
  }

  /** What is still without a peer may linger in any queue, even a full one. */
  override assignAll(): void {
    const {active, offline, standby} = this.#pipes
    const pipes = active.size > 0 ? [...active] : [...offline, ...standby]
    for (let i = 0; pipes.length > 0 && this.#line.length > 0; i++)
      this.write(this.#line.shift() as Frames, pipes[i % pipes.length])
  }

  override close(): number {
    this.assignAll()
    const dropped = this.#line.clear()
    if (dropped > 0) {
      const problem = `${dropped} messages were dropped at a close: their peer had left, and no other had come`
      warn("PUREZMQ_MESSAGE_DROPPED", `${problem}. To wait for one, use drain.`)
    }
    return dropped
  }

  protected write(frames: Frames, pipe: Pipe): void {
    if (pipe.setup.standby) this.used.add(pipe)
    pipe.write(frames)
  }

  protected recall(pipe: Pipe): void {
    // In another queue, an older message could replace a newer one.
    if (this.options.conflate !== false || this.host.isClosed) return
    if (pipe.setup.standby && !this.used.has(pipe)) return
    this.recallCount++
    this.#recalls++
    pipe.recall(messages => {
      this.#recalls--
      this.#line.prepend(messages)
      this.#reassign()
    })
  }

  get #isLineInUse(): boolean {
    const {active, standby} = this.#pipes
    return this.unassigned > 0 || (active.size === 0 && standby.size > 0)
  }

  /** It stands in for the queues of the pipes that cannot take messages yet. */
  get #hasRoomInLine(): boolean {
    const {active, offline, standby} = this.#pipes
    if (active.size > 0 && this.#recalls === 0) return false
    const queues = active.size + offline.size + standby.size
    return queues > 0 && hasRoom(Math.floor(this.#line.length / queues), this.options)
  }

  #reassign(): void {
    const line = this.#line
    for (let pipe; this.#recalls === 0 && line.length > 0 && (pipe = this.#rotation.take());)
      this.write(line.shift() as Frames, pipe)
    if (!this.#isLineInUse) for (const pipe of this.#pipes.offline) this.#rotation.add(pipe)
    this.host.work.onProgress()
  }

  /** A full queue can still take a message that replaces one of its own. */
  #pipeWithSameTopic(frames: Frames): Pipe | undefined {
    if (this.options.conflate !== "topic") return undefined
    return [...this.#pipes.active, ...this.#pipes.offline].find(pipe => pipe.replacesQueued(frames))
  }
}
