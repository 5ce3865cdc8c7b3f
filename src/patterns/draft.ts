/**
 * The draft types (RFC 41, 48 and 49): older patterns, restricted to messages of one frame. A
 * routing id or a group travels as a first frame between these and the public classes.
 */
import type {Introduced} from "../pipes/link.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import {ownCopy} from "../util/bytes.js"
import {errnoError} from "../util/errors.js"
import type {Interest} from "../zmtp/commands.js"
import type {Frames} from "../zmtp/frame.js"
import {DealerPattern} from "./dealer.js"
import {Pattern} from "./pattern.js"
import {PushPattern} from "./pipeline.js"
import {PublisherPattern} from "./publisher.js"
import {RouterPattern} from "./router.js"
import {InterestedPattern} from "./subscriber.js"

export const MAX_GROUP_LENGTH = 255

/** A group is a C string to libzmq, so it ends at a NUL. */
export function groupIn(bytes: Buffer): Buffer {
  const end = bytes.indexOf(0)
  return end < 0 ? bytes : ownCopy(bytes, 0, end)
}

function refuseMultipart(frames: Frames, expected: number): void {
  if (frames.length !== expected) throw errnoError("EINVAL", "this socket type sends single frames")
}

export class ClientPattern extends DealerPattern {
  override send(frames: Frames): boolean {
    refuseMultipart(frames, 1)
    return super.send(frames)
  }

  override deliver(frames: Buffer[], sender: Sender): void {
    this.deliverIf(frames.length === 1, frames, sender)
  }
}

export class ServerPattern extends RouterPattern {
  override admit(pipe: Pipe, peer: Introduced): void {
    super.admit(pipe, {...peer, routingId: undefined})
  }

  override get writable(): boolean {
    return true
  }

  override send(frames: Frames): boolean {
    refuseMultipart(frames, 2)
    return this.routes.find(frames[0])?.hasRoom === true && super.send(frames)
  }

  override deliver(frames: Buffer[], sender: Sender): void {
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
  override deliver(frames: Buffer[], sender: Sender): void {
    this.deliverIf(frames.length === 1, frames, sender)
  }
}

/** On the wire too, a message is its group and then its body. Groups match whole. */
export class RadioPattern extends PublisherPattern {
  override onInterest(sender: Sender, interest: Interest, group: Buffer): void {
    if (interest === "JOIN" || interest === "LEAVE") {
      this.onSubscription(sender, interest === "JOIN", groupIn(group))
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
    return this.audience.members(group)
  }
}

export class DishPattern extends InterestedPattern {
  override setSubscribed(group: Buffer, joined: boolean): void {
    if (this.wants(group) === joined) {
      throw errnoError("EINVAL", `this Dish has ${joined ? "already" : "not"} joined that group`)
    }
    if (joined) this.wanted.getOrCreate(group, text => ({text, count: 1}))
    else this.wanted.delete(group)
    this.host.announce(joined, group, true)
  }

  override deliver(frames: Buffer[], sender: Sender): void {
    frames[0] = groupIn(frames[0])
    this.deliverIf(frames.length === 2, frames, sender)
  }

  protected wants(group: Buffer): boolean {
    return this.wanted.get(group) !== undefined
  }
}
