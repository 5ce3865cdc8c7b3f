import {countDropped, type DropReason} from "../pipes/counters.js"
import type {HandshakeResult} from "../pipes/link.js"
import {type Principal, principalOf} from "../pipes/peer.js"
import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import {inMicrotask} from "../../platform/node/clock.js"
import {ownCopy} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import type {Route} from "./policies/route.js"
import {Routes} from "./policies/routes.js"

/** Puts the sender's routing id before each incoming message, and routes by the first frame. */
export class RouterPattern extends Pattern {
  protected readonly routes = new Routes(this.incoming, () => {
    inMicrotask(this.host.wakeWaiters.bind(this.host))
  })
  /** Only for the ids that were not made up, since those never pass to another connection. */
  readonly #namedRoutes = new WeakMap<Pipe, Route>()
  /** Whom each id frame that `receive` gave out stands for. A reply with it reaches nobody else. */
  readonly #addressees = new WeakMap<Uint8Array, Principal>()
  /** For the unread messages of a connection whose id has gone to another principal. */
  readonly #substituteIds = new WeakMap<PeerConnection, Buffer>()

  override attach(pipe: Pipe): void {
    const {connectRoutingId: id, isForHandshake} = pipe.setup
    if (id !== undefined && !isForHandshake && !this.routes.find(id)?.isHeld)
      this.#name(pipe, id).assign(pipe)
  }

  override admit(pipe: Pipe, peer: HandshakeResult): void {
    const hasGeneratedId = pipe.routingId !== undefined && !this.#namedRoutes.has(pipe)
    if (hasGeneratedId || !pipe.attached) return
    const id = pipe.setup.connectRoutingId ?? peer.routingId
    if (id === undefined) {
      this.giveGeneratedId(pipe)
    } else if (this.routes.hasGenerated(id)) {
      throw errnoError("ECONNREFUSED", "this peer's routing id was made up for another")
    } else {
      this.#name(pipe, id).join(pipe, principalOf(peer), this.options.handover)
    }
  }

  override connected(sender: PeerConnection): void {
    const route = this.#namedRoutes.get(sender.pipe)
    if (!route?.isAwaitedBy(sender.pipe)) return
    const why = route.isHeld ? "another peer has it" : "its last holder is still owed a reply"
    const problem = `${sender.peer.address} has to wait for its routing id: ${why}`
    this.host.reportLimit(sender, errnoError("EBUSY", problem))
  }

  /**
   * A `connect` keeps its id while disconnected, but lets a displaced peer reconnect and take it.
   */
  override disconnected({pipe}: PeerConnection): void {
    this.#namedRoutes.get(pipe)?.reconnectDisplaced()
  }

  override detach(pipe: Pipe): void {
    if (pipe.routingId) this.routes.find(pipe.routingId)?.leave(pipe)
  }

  override recipients(id: Uint8Array): Pipe[] {
    const pipe = this.routes.find(id)?.pipeFor(this.#addressees.get(id))
    return pipe ? [pipe] : []
  }

  override receive(): Buffer[] | undefined {
    const sender = this.incoming.nextSender
    if (sender === undefined) return undefined
    // First, or an inbox that this empties would free its id before the reply is known to be due.
    const id = this.#idFrameFor(sender)
    const frames = this.incoming.shift() as Buffer[]
    // Most messages have one frame, and a spread takes three times as long as a literal.
    return frames.length === 1 ? [id, frames[0]] : [id, ...frames]
  }

  override get writable(): boolean {
    return !this.options.mandatory || this.routes.anyHasRoom
  }

  override send(frames: Frames): boolean {
    const route = this.routes.find(frames[0])
    const addressee = this.#addressees.get(frames[0])
    const pipe = route?.pipeFor(addressee)
    if (pipe?.hasRoom && frames.length > 1) {
      pipe.write(frames.slice(1))
    } else if (!this.options.mandatory || frames.length === 1) {
      countDropped(this.counters, ...whyUnroutable(pipe, frames))
    } else if (route && !pipe && this.writable) {
      route.onReply(addressee)
      throw errnoError("EHOSTUNREACH", "the peer that had this routing id has left")
    } else {
      return false
    }
    route?.onReply(addressee)
    return true
  }

  /** The id may change hands while the message waits. */
  override retain(frames: Frames): Frames {
    const retained = super.retain(frames)
    if (frames.length === 0) return retained
    const addressee = this.#addressees.get(frames[0]) ?? this.routes.find(frames[0])?.creditor
    this.#addressees.set(retained[0], addressee)
    return retained
  }

  override onTheWire(frames: Frames): Frames {
    return frames.slice(1)
  }

  override sendFailure(frames: Frames): string {
    return this.recipients(frames[0]).length > 0 ? "EAGAIN" : "EHOSTUNREACH"
  }

  protected giveGeneratedId(pipe: Pipe): void {
    if (pipe.routingId === undefined)
      this.routes.findOrAdd((pipe.routingId = this.routes.generateId())).assign(pipe)
  }

  #name(pipe: Pipe, id: Buffer): Route {
    const route = this.routes.findOrAdd((pipe.routingId = id))
    this.#namedRoutes.set(pipe, route)
    return route
  }

  #idFrameFor(sender: PeerConnection): Buffer {
    const {pipe, principal, routingId} = sender
    const route = this.#namedRoutes.get(pipe)
    if (route?.isHeldByOtherThan(principal)) return ownCopy(this.#substituteIdFor(sender))
    const id = ownCopy(routingId as Buffer)
    if (route && principal !== undefined) {
      route.onRequest(principal)
      this.#addressees.set(id, principal)
    }
    return id
  }

  #substituteIdFor(sender: PeerConnection): Buffer {
    const id = this.#substituteIds.get(sender) ?? this.routes.generateId()
    this.#substituteIds.set(sender, id)
    return id
  }
}

function whyUnroutable(pipe: Pipe | undefined, frames: Frames): [DropReason, string] {
  if (frames.length === 1) return ["unexpected", "the message has only a routing id"]
  return pipe
    ? ["queue-full", "the peer's queue is full"]
    : ["no-peer", "no peer has this routing id"]
}
