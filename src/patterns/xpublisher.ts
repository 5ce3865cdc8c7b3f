import {MAX_ORPHANED_BYTES} from "../pipes/allowance.js"
import {Inbox} from "../pipes/inbox.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import {Ring} from "../util/ring.js"
import {isSubscriptionFrame, subscriptionFrame} from "../zmtp/commands.js"
import {MAX_SUBSCRIPTION_BYTES} from "../zmtp/limits.js"
import {Audience, SUBSCRIPTION_OVERHEAD} from "./policies/audience.js"
import {PublisherPattern} from "./publisher.js"

/** Many programs never read an XPublisher, so unread notices cannot hold up subscribing. */
const MAX_UNREAD_NOTICE_BYTES = 2 * MAX_SUBSCRIPTION_BYTES

interface Notice {
  readonly frame: Buffer
  readonly sender: Sender
  readonly cost: number
}

/** A Publisher that also receives its peers' subscriptions, and their other messages. */
export class XPublisherPattern extends PublisherPattern {
  /** In order of arrival: a notice, or the inbox that has the next ordinary message. */
  readonly #arrivals = new Ring<Notice | Inbox<Sender>>()
  #noticeBytes = 0
  #lastNotifier: Sender | undefined
  #sender: Sender | undefined
  /** With `manual`: what peers have asked for, as opposed to what they have been granted. */
  readonly #requests = new Audience()

  override attach(pipe: Pipe): void {
    super.attach(pipe)
    this.#requests.join(pipe)
  }

  override detach(pipe: Pipe): void {
    const {manual, verbosity} = this.options
    const report = (topic: Buffer, stillWanted: boolean): void => {
      if (!pipe.sender || (stillWanted && !manual && verbosity !== "allSubsUnsubs")) return
      this.#notify(pipe.sender, false, topic)
    }
    this.#requests.leave(pipe, report)
    this.audience.leave(pipe, manual ? undefined : report)
    // Other types stop accepting until the program catches up. This one might never.
    if (this.host.orphanedBytes > MAX_ORPHANED_BYTES) this.#forget(pipe.inbox)
  }

  override deliver(frames: Buffer[], sender: Sender): void {
    if (isSubscriptionFrame(frames[0])) {
      super.deliver(frames, sender)
      if (frames.length === 1) return
      // libzmq too passes the rest on as a message of its own.
      frames = frames.slice(1)
    }
    sender.pipe.inbox.push(frames, sender)
    this.#arrivals.push(sender.pipe.inbox)
  }

  /** With `manual`, subscribes the peer whose message was received last. */
  override setSubscribed(topic: Buffer, subscribed: boolean): void {
    if (this.options.manual && this.#sender) super.onSubscription(this.#sender, subscribed, topic)
  }

  override get readable(): boolean {
    let next
    while ((next = this.#arrivals.peek()) instanceof Inbox && next.length === 0)
      this.#arrivals.shift()
    return next !== undefined
  }

  override receive(): Buffer[] | undefined {
    if (!this.readable) return undefined
    const next = this.#arrivals.shift() as Notice | Inbox<Sender>
    this.#sender = next instanceof Inbox ? next.nextSender : next.sender
    if (next instanceof Inbox) return next.shift()
    this.#noticeBytes -= next.cost
    return [next.frame]
  }

  override get sender(): Sender | undefined {
    return this.#sender
  }

  override discardUnread(matches?: (sender: Sender) => boolean): void {
    for (const arrival of new Set(this.#arrivals))
      if (arrival instanceof Inbox) arrival.discard(matches)
    if (matches === undefined) this.#arrivals.clear()
  }

  protected override onSubscription(sender: Sender, subscribe: boolean, topic: Buffer): void {
    const {manual, verbosity} = this.options
    const audience = manual ? this.#requests : this.audience
    const isNews = subscribe
      ? audience.subscribe(sender.pipe, topic) || verbosity !== null
      : !audience.cancel(sender.pipe, topic) || verbosity === "allSubsUnsubs"
    if (isNews || manual) this.#notify(sender, subscribe, topic)
  }

  #notify(sender: Sender, subscribe: boolean, topic: Buffer): void {
    // A notice keeps its sender in memory.
    const isNewSender = this.#noticeBytes === 0 || sender !== this.#lastNotifier
    const cost = topic.length + SUBSCRIPTION_OVERHEAD + (isNewSender ? sender.weight : 0)
    if (this.#noticeBytes + cost > MAX_UNREAD_NOTICE_BYTES) {
      this.counters.dropped++
      return
    }
    this.#noticeBytes += cost
    this.#lastNotifier = sender
    this.#arrivals.push({frame: subscriptionFrame(subscribe, topic), sender, cost})
  }

  #forget(inbox: Inbox<Sender>): void {
    inbox.discard()
    for (let left = this.#arrivals.length; left > 0; left--) {
      const arrival = this.#arrivals.shift() as Notice | Inbox<Sender>
      if (arrival !== inbox) this.#arrivals.push(arrival)
    }
  }
}
