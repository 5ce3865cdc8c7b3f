/**
 * The draft types (RFC 41, 48 and 49): older patterns, restricted to messages of one frame. A
 * routing id or a group travels as a first frame between these and the public classes.
 */
import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import {MAX_DATAGRAM_BYTES} from "../../transports/udp/datagram.js"
import {errnoError} from "../../util/errors.js"
import {ownCopy} from "../../util/bytes.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"
import {DealerPattern} from "./dealer.js"
import {Pattern} from "./pattern.js"
import {PushPattern} from "./pipeline.js"
import {PublisherPattern} from "./publisher.js"
import {RouterPattern} from "./router.js"
import {SubscribingPattern} from "./subscriber.js"

export const MAX_GROUP_LENGTH = 255

/** A group is a C string to libzmq, so it ends at a NUL. */
export function groupIn(bytes: Buffer): Buffer {
  const end = bytes.indexOf(0)
  return end < 0 ? bytes : ownCopy(bytes, 0, end)
}

function isOverUdp({endpoint}: PeerConnection): boolean {
  return endpoint.startsWith("udp://")
}

function refuseMultipart(frames: Frames, expected: number): void {
  if (frames.length !== expected) throw errnoError("EINVAL", "this socket type sends single frames")
}

export class ClientPattern extends DealerPattern {
  override send(frames: Frames): boolean {
    refuseMultipart(frames, 1)
    return super.send(frames)
  }

  override deliver(frames: Buffer[], sender: PeerConnection): void {
    this.deliverIf(frames.length === 1, frames, sender)
  }
}

export class ServerPattern extends RouterPattern {
  override admit(pipe: Pipe): void {
    if (pipe.attached) this.giveGeneratedId(pipe)
  }

  override get writable(): boolean {
    return true
  }

  override send(frames: Frames): boolean {
    refuseMultipart(frames, 2)
    return this.routes.find(frames[0])?.hasRoom === true && super.send(frames)
  }

  override deliver(frames: Buffer[], sender: PeerConnection): void {
    this.deliverIf(frames.length === 1, frames, sender)
  }
}

export class ScatterPattern extends PushPattern {
  override send(frames: Frames): boolean {
    refuseMultipart(frames, 1)
    return super.send(frames)
  }
}

export class GatherPattern extends Pattern {
  override deliver(frames: Buffer[], sender: PeerConnection): void {
    this.deliverIf(frames.length === 1, frames, sender)
  }
}

/** On the wire too, a message is its group and then its body. Groups match whole. */
export class RadioPattern extends PublisherPattern {
  /** Over udp a Dish cannot say what it has joined, so it gets everything and filters. */
  readonly #unfiltered = new Set<Pipe>()

  override connected(sender: PeerConnection): void {
    if (isOverUdp(sender)) this.#unfiltered.add(sender.pipe)
  }

  override detach(pipe: Pipe): void {
    super.detach(pipe)
    this.#unfiltered.delete(pipe)
  }

  override onSubscriptionCommand(
    sender: PeerConnection,
    command: SubscriptionCommand,
    group: Buffer,
  ): void {
    if (command === "JOIN" || command === "LEAVE") {
      this.onSubscription(sender, command === "JOIN", groupIn(group))
    }
  }

  override deliver(): void {
    // A Dish has no messages to send.
  }

  override send(frames: Frames): boolean {
    refuseMultipart(frames, 2)
    return super.send(frames)
  }

  protected override matching(group: Uint8Array): Pipe[] {
    const subscribers = this.subscriptions.subscribers(group)
    return this.#unfiltered.size === 0 ? subscribers : [...subscribers, ...this.#unfiltered]
  }
}

export class DishPattern extends SubscribingPattern {
  override setSubscribed(group: Buffer, joined: boolean): void {
    if (this.isSubscribedTo(group) === joined) {
      throw errnoError("EINVAL", `this Dish has ${joined ? "already" : "not"} joined that group`)
    }
    if (joined) this.wanted.getOrCreate(group, text => ({text, count: 1}))
    else this.wanted.delete(group)
    this.host.sendSubscription(joined, group, true)
  }

  override deliver(frames: Buffer[], sender: PeerConnection): void {
    frames[0] = groupIn(frames[0])
    // Other groups must not fill the queue, since what does not fit is lost.
    if (isOverUdp(sender) && !this.isSubscribedTo(frames[0])) return
    this.deliverIf(frames.length === 2, frames, sender)
  }

  protected isSubscribedTo(group: Buffer): boolean {
    return this.wanted.get(group) !== undefined
  }
}

/** Plain udp: a message is `address:port` and a body. It leaves by the oldest bind. */
export class DatagramPattern extends Pattern {
  readonly #pipes: Pipe[] = []

  override attach(pipe: Pipe): void {
    this.#pipes.push(pipe)
  }

  override detach(pipe: Pipe): void {
    this.#pipes.splice(this.#pipes.indexOf(pipe), 1)
  }

  override get writable(): boolean {
    return this.#pipes.at(0)?.hasRoom ?? false
  }

  override send(frames: Frames): boolean {
    if (frames.length !== 2) throw errnoError("EINVAL", "a Datagram sends an address and one frame")
    if (frames[1].length > MAX_DATAGRAM_BYTES) {
      throw errnoError("EMSGSIZE", `a datagram has at most ${MAX_DATAGRAM_BYTES} bytes`)
    }
    if (!this.writable) return false
    this.#pipes[0].write(frames)
    return true
  }
}
