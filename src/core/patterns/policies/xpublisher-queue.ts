import {
  ReceiveQuota,
  type QuotaOwner,
  costOf,
  MAX_ORPHANED_BYTES,
} from "../../pipes/receive-quota.js"
import {countDropped, type Counters} from "../../pipes/counters.js"
import {Inbox} from "../../pipes/inbox.js"
import type {Pipe, PeerConnection} from "../../pipes/pipe.js"
import {SubscriptionChanges} from "../../pipes/subscription-changes.js"
import {Ring} from "../../../util/ring.js"
import {subscriptionFrame} from "../../../zmtp/commands.js"
import {MAX_SUBSCRIPTION_BYTES} from "../../../zmtp/limits.js"
import {SUBSCRIPTION_OVERHEAD} from "./subscription-table.js"

/** Many programs never read an XPublisher, so unread notices cannot hold up subscribing. */
const MAX_UNREAD_NOTICE_BYTES = 2 * MAX_SUBSCRIPTION_BYTES

/** A subscription or a cancellation, as an XPublisher receives it. */
export interface Notice {
  readonly frame: Buffer
  readonly sender: PeerConnection
}

/**
 * What an XPublisher has yet to read, in order: notices, and its peers' ordinary messages. Past a
 * budget, notices are kept only for their net effect, and messages are dropped.
 */
export class XPublisherQueue {
  /** Who sent the message that `shift` last returned. */
  sender: PeerConnection | undefined

  readonly #host: QuotaOwner
  readonly #counters: Counters
  /**
   * Separate from the pipes' inboxes, which pause reading when full and would block subscriptions.
   */
  readonly #inboxes = new WeakMap<Pipe, {inbox: Inbox<PeerConnection>; quota: ReceiveQuota}>()
  /** A notice, or the inbox that has the next ordinary message. */
  readonly #queue = new Ring<Notice | Inbox<PeerConnection>>()
  readonly #overflow = new SubscriptionChanges<PeerConnection>()
  readonly #bytesBySender = new Map<PeerConnection, number>()
  #bytes = 0

  constructor(host: QuotaOwner, counters: Counters) {
    this.#host = host
    this.#counters = counters
  }

  get isEmpty(): boolean {
    let next
    while ((next = this.#queue.peek()) instanceof Inbox && next.length === 0) this.#queue.shift()
    return next === undefined && this.#overflow.isEmpty
  }

  pushMessage(frames: Buffer[], sender: PeerConnection, budget: number): void {
    const {inbox, quota} = this.#inboxOf(sender.pipe)
    if (inbox.length > 0 && quota.bytes + costOf(frames) > budget) {
      countDropped(this.#counters, "too much from this subscriber is unread")
      return
    }
    inbox.push(frames, sender)
    this.#queue.push(inbox)
  }

  /**
   * Over budget, a notice with `isStateChange` is kept until its opposite cancels it. Others are
   * dropped.
   */
  pushNotice(
    sender: PeerConnection,
    subscribe: boolean,
    topic: Buffer,
    isStateChange: boolean,
    budget: number,
  ): void {
    const cost = topic.length + SUBSCRIPTION_OVERHEAD
    const fits =
      this.#bytes + cost <= MAX_UNREAD_NOTICE_BYTES &&
      (this.#bytesBySender.get(sender) ?? 0) + cost <= budget
    if (fits && !this.#overflow.has(topic))
      this.#enqueue({frame: subscriptionFrame(subscribe, topic), sender})
    else if (!isStateChange) countDropped(this.#counters, "too many subscriptions are unread")
    else if (this.#overflow.add(subscribe, topic, sender))
      countDropped(this.#counters, "an unread subscription was cancelled", 2)
  }

  shift(): Buffer[] | undefined {
    if (this.isEmpty) return undefined
    const next = this.#dequeue() as Notice | Inbox<PeerConnection>
    this.sender = next instanceof Inbox ? next.nextSender : next.sender
    return next instanceof Inbox ? next.shift() : [next.frame]
  }

  *senders(): IterableIterator<PeerConnection> {
    for (const next of new Set(this.#queue)) if (next instanceof Inbox) yield* next.senders
    yield* this.#bytesBySender.keys()
    yield* this.#overflow.sources()
  }

  /** Drops the messages that match. Each notice is replaced by what `revise` makes of it. */
  discard(
    matches: (sender: PeerConnection) => boolean,
    revise: (notice: Notice) => Notice | undefined,
  ): void {
    const all = []
    for (let next; (next = this.#dequeue());) all.push(next)
    const entryCounts = new Map<Inbox<PeerConnection>, number>()
    for (const next of all) {
      if (!(next instanceof Inbox)) {
        const revised = revise(next)
        if (revised) this.#enqueue(revised)
        continue
      }
      if (!entryCounts.has(next)) next.discard(matches)
      const taken = entryCounts.get(next) ?? 0
      entryCounts.set(next, taken + 1)
      if (taken < next.length) this.#queue.push(next)
    }
  }

  /**
   * Discards a disconnected peer's messages if such peers have left too much unread. Other socket
   * types refuse new connections instead, but an XPublisher might never be read.
   */
  orphan(pipe: Pipe): void {
    const inbox = this.#inboxes.get(pipe)?.inbox
    inbox?.orphan()
    if (!inbox?.length || this.#host.orphanedBytes <= MAX_ORPHANED_BYTES) return
    inbox.discard()
    for (let left = this.#queue.length; left > 0; left--) {
      const next = this.#queue.shift() as Notice | Inbox<PeerConnection>
      if (next !== inbox) this.#queue.push(next)
    }
  }

  #inboxOf(pipe: Pipe): {inbox: Inbox<PeerConnection>; quota: ReceiveQuota} {
    let found = this.#inboxes.get(pipe)
    if (found === undefined) {
      const quota = new ReceiveQuota(this.#host, -1, () => undefined)
      this.#inboxes.set(pipe, (found = {inbox: new Inbox(quota, this.#counters), quota}))
    }
    return found
  }

  #enqueue(notice: Notice): void {
    this.#queue.push(notice)
    this.#charge(notice, 1)
  }

  #dequeue(): Notice | Inbox<PeerConnection> | undefined {
    const next = this.#queue.shift()
    if (next === undefined) {
      const change = this.#overflow.shift()
      return (
        change && {frame: subscriptionFrame(change.subscribe, change.topic), sender: change.from}
      )
    }
    if (!(next instanceof Inbox)) this.#charge(next, -1)
    return next
  }

  #charge({frame, sender}: Notice, sign: 1 | -1): void {
    const cost = sign * (frame.length - 1 + SUBSCRIPTION_OVERHEAD)
    const before = this.#bytesBySender.get(sender) ?? 0
    if (before + cost > 0) this.#bytesBySender.set(sender, before + cost)
    else this.#bytesBySender.delete(sender)
    // A notice keeps its sender in memory.
    this.#bytes += cost + (before === 0 || before + cost === 0 ? sign * sender.memory : 0)
  }
}
