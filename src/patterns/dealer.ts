import type {Pipe, Sender} from "../pipes/pipe.js"
import type {Frames} from "../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import {RoundRobin} from "./policies/round-robin.js"

/** Round robin out, fair queue in. */
export class DealerPattern extends Pattern {
  readonly outgoing = new RoundRobin()
  readonly #pipes = new Set<Pipe>()
  /** Set by `request`. A message that it takes is not queued. */
  interceptor: ((frames: Buffer[], sender: Sender) => boolean) | undefined

  override deliver(frames: Buffer[], sender: Sender): void {
    if (!this.interceptor?.(frames, sender)) super.deliver(frames, sender)
  }

  override attach(pipe: Pipe): void {
    this.#pipes.add(pipe)
    this.outgoing.add(pipe)
  }

  override detach(pipe: Pipe): void {
    this.#pipes.delete(pipe)
    this.outgoing.remove(pipe)
  }

  override onRoom(pipe: Pipe): void {
    this.outgoing.add(pipe)
  }

  override get writable(): boolean {
    return this.outgoing.peek() !== undefined
  }

  override send(frames: Frames): boolean {
    const pipe = this.outgoing.take() ?? this.#pipeWithSameTopic(frames)
    pipe?.write(frames)
    return pipe !== undefined
  }

  /** A full queue can still take a message that replaces one of its own. */
  #pipeWithSameTopic(frames: Frames): Pipe | undefined {
    if (this.options.conflate !== "topic") return undefined
    return [...this.#pipes].find(pipe => pipe.replacesQueued(frames))
  }
}
