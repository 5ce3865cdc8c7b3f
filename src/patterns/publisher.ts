import type {Pipe, Sender} from "../pipes/pipe.js"
import {type Interest, isSubscriptionFrame} from "../zmtp/commands.js"
import type {Frames} from "../zmtp/frame.js"
import {Pattern} from "./pattern.js"
import {Audience} from "./policies/audience.js"
import {fanOut} from "./policies/fan-out.js"

/** Sends each message to the peers that subscribe to a prefix of its first frame. */
export class PublisherPattern extends Pattern {
  protected readonly audience = new Audience()

  override attach(pipe: Pipe): void {
    this.audience.join(pipe)
  }

  override detach(pipe: Pipe): void {
    this.audience.leave(pipe)
  }

  override onInterest(sender: Sender, interest: Interest, topic: Buffer): void {
    if (interest === "SUBSCRIBE" || interest === "CANCEL") {
      this.onSubscription(sender, interest === "SUBSCRIBE", topic)
    }
  }

  /** ZMTP 3.0 peers subscribe with messages. Any other message has no reader here. */
  override deliver([first]: Buffer[], sender: Sender): void {
    if (isSubscriptionFrame(first)) this.onSubscription(sender, first[0] === 1, first.subarray(1))
  }

  override get writable(): boolean {
    return true
  }

  override send(frames: Frames): boolean {
    const pipes = this.recipients(frames[0])
    if (this.options.noDrop && !pipes.every(pipe => pipe.hasRoom)) return false
    this.counters.dropped += fanOut(frames, pipes)
    return true
  }

  override recipients(topic: Uint8Array): Pipe[] {
    return this.audience.matching(topic, this.options.invertMatching)
  }

  protected onSubscription({pipe}: Sender, subscribe: boolean, topic: Buffer): void {
    if (subscribe) this.audience.subscribe(pipe, topic)
    else this.audience.cancel(pipe, topic)
  }
}
