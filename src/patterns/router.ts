import type {HandshakeResult} from "../pipes/link.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import {errnoError} from "../util/errors.js"
import {ownCopy} from "../util/bytes.js"
import type {Frames} from "../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import {isGenerated, Routes} from "./policies/routes.js"
import {countDropped} from "../pipes/counters.js"

/**
 * Caps the displaced connections kept for each routing id. Most are dead, which we may never learn.
 */
const MAX_DISPLACED = 64

/** Puts the sender's routing id before each incoming message, and routes by the first frame. */
export class RouterPattern extends Pattern {
  protected readonly routes = new Routes()
  /** For each pipe that has taken an id over: those that wait for it to be free, oldest first. */
  readonly #displaced = new Map<Pipe, Pipe[]>()

  override attach(pipe: Pipe): void {
    const id = pipe.setup.connectRoutingId
    if (id !== undefined && !this.routes.find(id)) this.routes.add(pipe, id)
  }

  override recipients(id: Uint8Array): Pipe[] {
    const pipe = this.routes.find(id)
    return pipe ? [pipe] : []
  }

  override admit(pipe: Pipe, peer: HandshakeResult): void {
    if (pipe.routingId !== undefined || !pipe.attached) return
    const id = pipe.setup.connectRoutingId ?? peer.routingId
    const holder = id && this.routes.find(id)
    if (holder) {
      // No peer can have a claim to an id that we made up.
      if (!this.options.handover || isGenerated(id)) {
        throw errnoError("ECONNREFUSED", "another peer already has this peer's routing id")
      }
      const waiting = [...(this.#displaced.get(holder) ?? []), holder]
      if (waiting.length > MAX_DISPLACED) waiting.shift()?.reconnect()
      this.#displaced.delete(holder)
      this.#displaced.set(pipe, waiting)
      holder.displace()
    }
    this.routes.add(pipe, id)
  }

  /**
   * A `connect` keeps its id while disconnected, but lets a displaced peer reconnect and take it.
   */
  override disconnected({pipe}: Sender): void {
    this.#reconnectDisplaced(pipe)
  }

  override detach(pipe: Pipe): void {
    this.routes.remove(pipe)
    this.#reconnectDisplaced(pipe)
  }

  override receive(): Buffer[] | undefined {
    const frames = this.incoming.shift()
    if (frames === undefined) return undefined
    const id = ownCopy(this.incoming.sender?.routingId as Buffer)
    // Most messages have one frame, and a spread takes three times as long as a literal.
    return frames.length === 1 ? [id, frames[0]] : [id, ...frames]
  }

  override get writable(): boolean {
    return !this.options.mandatory || this.routes.anyHasRoom
  }

  override send(frames: Frames): boolean {
    const pipe = this.routes.find(frames[0])
    if (pipe?.hasRoom && frames.length > 1) {
      pipe.write(frames.slice(1))
    } else if (this.options.mandatory && frames.length > 1) {
      return false
    } else {
      countDropped(this.counters, whyUnroutable(pipe, frames))
    }
    return true
  }

  override onTheWire(frames: Frames): Frames {
    return frames.slice(1)
  }

  override sendFailure(frames: Frames): string {
    return this.routes.find(frames[0]) ? "EAGAIN" : "EHOSTUNREACH"
  }

  #reconnectDisplaced(holder: Pipe): void {
    for (const pipe of this.#displaced.get(holder) ?? []) pipe.reconnect()
    this.#displaced.delete(holder)
  }
}

function whyUnroutable(pipe: Pipe | undefined, frames: Frames): string {
  if (frames.length === 1) return "the message has only a routing id"
  return pipe ? "the peer's queue is full" : "no peer has this routing id"
}
