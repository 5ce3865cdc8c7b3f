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
import {List, type ListNode} from "../../../util/list.js"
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

interface Entry {
  readonly serial: number
  pipe: Pipe
  /** A notice, or the inbox that has the next ordinary message. */
  item: Notice | Inbox<PeerConnection>
  node?: ListNode<Entry>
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
  readonly #queue = new List<Entry>()
  /** So that one peer's leaving costs no more than its own entries. */
  readonly #entriesByPipe = new Map<Pipe, Set<Entry>>()
  readonly #overflow = new SubscriptionChanges<PeerConnection>()
  readonly #bytesBySender = new Map<PeerConnection, number>()
  #bytes = 0
  #serial = 0

  constructor(host: QuotaOwner, counters: Counters) {
    this.#host = host
    this.#counters = counters
  }

  get isEmpty(): boolean {
    return this.#queue.size === 0 && this.#overflow.isEmpty
  }

  pushMessage(frames: Buffer[], sender: PeerConnection, budget: number): void {
    const {inbox, quota} = this.#inboxOf(sender.pipe)
    if (inbox.length > 0 && quota.bytes + costOf(frames) > budget) {
      countDropped(this.#counters, "queue-full", "too much from this subscriber is unread")
      return
    }
    inbox.push(frames, sender)
    this.#enqueue(inbox, sender.pipe)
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
      this.#enqueue({frame: subscriptionFrame(subscribe, topic), sender}, sender.pipe)
    else if (!isStateChange)
      countDropped(this.#counters, "queue-full", "too many subscriptions are unread")
    else if (this.#overflow.add(subscribe, topic, sender))
      countDropped(this.#counters, "replaced", "an unread subscription was cancelled", 2)
  }

  shift(): Buffer[] | undefined {
    if (this.#queue.size === 0) this.#takeFromOverflow()
    const entry = this.#queue.first
    if (entry === undefined) return undefined
    this.#remove(entry)
    const {item} = entry
    this.sender = item instanceof Inbox ? item.nextSender : item.sender
    return item instanceof Inbox ? item.shift() : [item.frame]
  }

  *senders(): IterableIterator<PeerConnection> {
    for (const pipe of this.#entriesByPipe.keys())
      yield* this.#inboxes.get(pipe)?.inbox.senders ?? []
    yield* this.#bytesBySender.keys()
    yield* this.#overflow.sources()
  }

  /**
   * Drops the messages that match, of one pipe or of all. Each of their notices is replaced, in order,
   * by what `revise` makes of it.
   */
  discard(
    matches: (sender: PeerConnection) => boolean,
    only: Pipe | undefined,
    revise: (notice: Notice) => Notice | undefined,
  ): void {
    while (this.#takeFromOverflow());
    for (const entry of only ? this.#entriesOf(only) : [...this.#queue]) {
      if (entry.item instanceof Inbox) continue
      const revised = revise(entry.item)
      if (revised === undefined) this.#remove(entry)
      else if (revised !== entry.item) this.#replace(entry, revised)
    }
    for (const pipe of only ? [only] : [...this.#entriesByPipe.keys()])
      this.#discardMessages(pipe, matches)
  }

  /**
   * Discards a disconnected peer's messages if such peers have left too much unread. Other socket
   * types refuse new connections instead, but an XPublisher might never be read.
   */
  orphan(pipe: Pipe): void {
    const inbox = this.#inboxes.get(pipe)?.inbox
    inbox?.orphan()
    if (this.#host.orphanedBytes > MAX_ORPHANED_BYTES) this.#discardMessages(pipe)
  }

  #discardMessages(pipe: Pipe, matches?: (sender: PeerConnection) => boolean): void {
    const inbox = this.#inboxes.get(pipe)?.inbox
    if (!inbox?.length) return
    inbox.discard(matches)
    const turns = this.#entriesOf(pipe).filter(({item}) => item === inbox)
    for (const entry of turns.slice(inbox.length)) this.#remove(entry)
  }

  #entriesOf(pipe: Pipe): Entry[] {
    return [...(this.#entriesByPipe.get(pipe) ?? [])].sort((a, b) => a.serial - b.serial)
  }

  #inboxOf(pipe: Pipe): {inbox: Inbox<PeerConnection>; quota: ReceiveQuota} {
    let found = this.#inboxes.get(pipe)
    if (found === undefined) {
      const quota = new ReceiveQuota(this.#host, -1, () => undefined)
      this.#inboxes.set(pipe, (found = {inbox: new Inbox(quota, this.#counters), quota}))
    }
    return found
  }

  /** Returns false if there is nothing in it. */
  #takeFromOverflow(): boolean {
    const change = this.#overflow.shift()
    if (change === undefined) return false
    const {subscribe, topic, from: sender} = change
    this.#enqueue({frame: subscriptionFrame(subscribe, topic), sender}, sender.pipe)
    return true
  }

  #enqueue(item: Entry["item"], pipe: Pipe): void {
    const entry: Entry = {serial: this.#serial++, pipe, item}
    entry.node = this.#queue.push(entry)
    this.#account(entry, 1)
  }

  #remove(entry: Entry): void {
    this.#queue.remove(entry.node as ListNode<Entry>)
    this.#account(entry, -1)
  }

  #replace(entry: Entry, notice: Notice): void {
    this.#account(entry, -1)
    entry.item = notice
    entry.pipe = notice.sender.pipe
    this.#account(entry, 1)
  }

  #account(entry: Entry, sign: 1 | -1): void {
    const entries = this.#entriesByPipe.get(entry.pipe) ?? new Set()
    if (sign > 0) this.#entriesByPipe.set(entry.pipe, entries.add(entry))
    else if (entries.delete(entry) && entries.size === 0) this.#entriesByPipe.delete(entry.pipe)
    if (!(entry.item instanceof Inbox)) this.#charge(entry.item, sign)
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
