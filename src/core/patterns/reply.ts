import {fitsSizeLimits} from "../pipes/frames.js"
import type {PeerConnection} from "../pipes/pipe.js"
import {errnoError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import {countDropped} from "../pipes/counters.js"

/** Receives a request, keeps its envelope, and sends the reply back in it. */
export class ReplyPattern extends Pattern {
  /** Set from a request until its reply. */
  #envelope: Frames | undefined

  override deliver(frames: Buffer[], sender: PeerConnection): void {
    const body = bodyStart(frames)
    this.deliverIf(body > 0 && body < frames.length, frames, sender)
  }

  override get readable(): boolean {
    return this.#envelope === undefined && super.readable
  }

  override receive(): Buffer[] | undefined {
    const frames = this.#envelope === undefined ? super.receive() : undefined
    if (frames === undefined) return undefined
    const body = bodyStart(frames)
    this.#envelope = frames.slice(0, body)
    return frames.slice(body)
  }

  override receiveFailure(): string {
    return this.#envelope === undefined ? "EAGAIN" : "EFSM"
  }

  override get writable(): boolean {
    return this.#envelope !== undefined
  }

  /** Never waits: a client that does not read must not hold up the others. */
  override send(frames: Frames): boolean {
    const envelope = this.#envelope
    // If it waited, it would answer whoever asks next.
    if (envelope === undefined) throw errnoError("EFSM", "a Reply sends once for each request")
    this.#envelope = undefined
    const {pipe} = this.sender as PeerConnection
    const reply = [...envelope, ...frames]
    // The client controls the envelope, so if it makes the reply too large we drop, and do not
    // throw.
    const fits = fitsSizeLimits(reply, this.options.maxMessageSize)
    if (!fits) countDropped(this.counters, "too-large", "the reply is too large")
    else if (!pipe.attached) countDropped(this.counters, "no-peer", "the client has left")
    else if (!pipe.hasRoom) countDropped(this.counters, "queue-full", "the client's queue is full")
    else pipe.write(reply)
    this.host.work.onProgress(pipe)
    return true
  }

  override abandon(): void {
    this.#envelope = undefined
  }
}

/** The envelope ends with the first empty frame. 0 if there is none. */
export function bodyStart(frames: Buffer[]): number {
  return frames.findIndex(frame => frame.length === 0) + 1
}
