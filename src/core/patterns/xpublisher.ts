import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import {EMPTY} from "../../util/bytes.js"
import {TopicTree} from "../../util/topic-tree.js"
import {isSubscriptionFrame} from "../../zmtp/commands.js"
import {XPublisherQueue} from "./policies/xpublisher-queue.js"
import {SubscriptionTable, type SubscriptionEffect} from "./policies/subscription-table.js"
import {PublisherPattern} from "./publisher.js"
import {countDropped} from "../pipes/counters.js"

/** A Publisher that also receives its peers' subscriptions, and their other messages. */
export class XPublisherPattern extends PublisherPattern {
  readonly #queue = new XPublisherQueue(this.host, this.counters)
  /** With `manual`: what peers have asked for, as opposed to what they have been granted. */
  readonly #requests = new SubscriptionTable()

  override attach(pipe: Pipe): void {
    super.attach(pipe)
    this.#requests.add(pipe, this.subscriptionLimit)
  }

  override detach(pipe: Pipe): void {
    const cancel = (topic: Buffer, stillWanted: boolean): void => {
      if (pipe.connection)
        this.#notify(pipe.connection, false, topic, stillWanted ? "peer" : "socket")
    }
    this.#requests.remove(pipe, cancel)
    this.subscriptions.remove(pipe, this.options.manual ? undefined : cancel)
    super.detach(pipe)
    this.#queue.orphan(pipe)
  }

  /**
   * As in libzmq, the frames after a subscription are delivered as a message of their own. That
   * must not start like a subscription, or a Proxy would forward one that belongs to no peer.
   */
  override deliver(frames: Buffer[], sender: PeerConnection): void {
    let start = 0
    while (start < frames.length && isSubscriptionFrame(frames[start])) {
      super.deliver([frames[start++]], sender)
    }
    if (start < frames.length)
      this.#queue.pushMessage(frames.slice(start), sender, this.subscriptionLimit)
  }

  /** With `manual`, subscribes the peer whose message was received last. */
  override setSubscribed(topic: Buffer, subscribed: boolean): void {
    const {sender} = this
    if (this.options.manual && sender) this.#apply(this.subscriptions, sender, subscribed, topic)
  }

  override get readable(): boolean {
    return !this.#queue.isEmpty
  }

  override receive(): Buffer[] | undefined {
    return this.#queue.shift()
  }

  override get sender(): PeerConnection | undefined {
    return this.#queue.sender
  }

  override unreadSenders(): Iterable<PeerConnection> {
    return this.#queue.senders()
  }

  /**
   * Keeps a discarded peer's subscription notice if another peer wants the topic too, and its
   * cancellation notice if the program has already read the subscription.
   */
  override discardUnread(matches: (sender: PeerConnection) => boolean, pipe?: Pipe): void {
    const withdrawn = new TopicTree<true>()
    this.#queue.discard(matches, pipe, notice => {
      if (!matches(notice.sender)) return notice
      const topic = notice.frame.subarray(1)
      if (notice.frame[0] === 0) return withdrawn.get(topic) ? undefined : notice
      const otherSubscriber = this.#notifiesPerPeer
        ? undefined
        : this.subscriptions.subscribers(topic).at(0)?.connection
      if (otherSubscriber && !matches(otherSubscriber))
        return {frame: notice.frame, sender: otherSubscriber}
      withdrawn.getOrCreate(topic, () => true)
      return undefined
    })
  }

  protected override onSubscription(
    sender: PeerConnection,
    subscribe: boolean,
    topic: Buffer,
  ): SubscriptionEffect {
    const effect = this.options.manual
      ? this.#apply(this.#requests, sender, subscribe, topic)
      : super.onSubscription(sender, subscribe, topic)
    if (effect !== "no room") this.#notify(sender, subscribe, topic, effect)
    return effect
  }

  /** Reports a subscription to all topics, so that upstream publishers send everything too. */
  protected override onUnfiltered(sender: PeerConnection, isUnfiltered: boolean): void {
    super.onUnfiltered(sender, isUnfiltered)
    if (!this.options.invertMatching) this.#notify(sender, isUnfiltered, EMPTY, "socket")
  }

  get #notifiesPerPeer(): boolean {
    return this.options.manual || this.options.verbosity === "allSubsUnsubs"
  }

  /** With `manual` the program decides who gets what, so passing the limit must grant nothing. */
  #apply(
    subscriptions: SubscriptionTable,
    sender: PeerConnection,
    subscribe: boolean,
    topic: Buffer,
  ): SubscriptionEffect {
    const {pipe} = sender
    this.audienceChanges++
    const effect = subscribe
      ? subscriptions.subscribe(pipe, topic)
      : subscriptions.cancel(pipe, topic)
    if (effect === "no room") {
      countDropped(this.counters, "queue-full", "the peer has too many subscriptions")
      this.reportExcess(sender, "further ones are ignored")
    }
    return effect
  }

  #notify(
    sender: PeerConnection,
    subscribe: boolean,
    topic: Buffer,
    effect: SubscriptionEffect,
  ): void {
    const {manual, verbosity} = this.options
    const isChange = effect === "socket" || (effect === "peer" && this.#notifiesPerPeer)
    // As in libzmq, the cancellation of a topic that nobody has is passed on.
    const isOfInterest = subscribe
      ? verbosity !== null
      : effect === "none" && this.subscriptions.subscribers(topic).length === 0
    if (!isChange && !isOfInterest && !this.#notifiesPerPeer) return
    this.#queue.pushNotice(sender, subscribe, topic, isChange && !manual, this.subscriptionLimit)
  }
}
