import type {ConnectionOwner} from "../connections/owner.js"
import {sharesFrames} from "../options/table.js"
import {ReceiveQuota, type QuotaOwner, costOf, MAX_UNREAD_FRAMES} from "../pipes/receive-quota.js"
import {Inbox} from "../pipes/inbox.js"
import {hasRoom, Pipe, type Sender} from "../pipes/pipe.js"
import {asBuffer, copyOf, fromBinaryString, ownCopy} from "../util/bytes.js"
import {TopicTree} from "../util/topic-tree.js"
import type {SubscriptionCommand} from "../zmtp/commands.js"
import {type Frames, SHARE_THRESHOLD} from "../zmtp/frame.js"
import type {IoThread, PipeEnd, ThreadClient} from "./io-thread.js"
import {queueLimit} from "./protocol.js"

/** However high the marks, the I/O thread hears of reading at least this often. */
const CREDIT_MESSAGES = 1000
const CREDIT_BYTES = 16 * 1024 ** 2

/** What a pipe needs from its socket's side of the I/O thread. */
export interface Bridge extends ThreadClient {
  readonly owner: ConnectionOwner<Pipe>
  readonly thread: IoThread
  readonly id: number
  /** Before the next call is judged, the I/O thread has to catch up with us. */
  mustSync: boolean
  /** Tells the I/O thread how much departed peers have left, if that has changed. */
  checkLoad(): void
}

/**
 * The socket's end of a pipe whose connection is on the I/O thread. The queue for the peer is there,
 * where it can be sent while we are blocked, and the inbox is here. Each end keeps a count of what the
 * other holds, and hears of progress in steps of half a high-water mark.
 */
export class RemotePipe extends Pipe implements PipeEnd {
  readonly id: number
  readonly client: Bridge
  readonly inbox: Inbox<Sender>
  readonly quota: ReceiveQuota
  readonly isClear = true
  /** Who is connected now, unless the pattern has turned them away. */
  current: Sender | undefined
  connection = 0

  readonly #ids: readonly number[]
  #written = 0
  #passedOn = 0
  /** The topics that filled the queue when it was last full. */
  #topics: TopicTree<string> | undefined
  // What has arrived and has not been credited, whether it is still in the inbox or not.
  #messages = 0
  #frames = 0
  #bytes = 0

  constructor(
    bridge: Bridge,
    id: number,
    name: Buffer | undefined,
    dials: boolean,
    maxBytes: number,
  ) {
    super(name, dials)
    this.client = bridge
    this.id = id
    this.#ids = [id]
    this.quota = new WatchedQuota(bridge.owner, maxBytes, this.#creditIfDue.bind(this))
    this.inbox = new Inbox(this.quota, bridge.owner.counters)
  }

  get hasRoom(): boolean {
    return hasRoom(this.#written - this.#passedOn, this.client.owner.options)
  }

  supersedes(frames: Frames): boolean {
    return this.#topics?.get(frames[0]) !== undefined
  }

  write(frames: Frames): void {
    this.#countOne()
    this.client.thread.queue.writeMessage(this.#ids, frames, false)
  }

  enqueue(frames: Frames): void {
    this.write(frames)
  }

  override writeToAll(frames: Frames, pipes: Pipe[]): void {
    const ids: number[] = []
    for (const pipe of pipes) {
      if (!(pipe instanceof RemotePipe)) continue
      pipe.#countOne()
      ids.push(pipe.id)
    }
    this.client.thread.queue.writeMessage(ids, frames, false)
  }

  retract(): number {
    return this.client.thread.askSync(this.client.id, "retract", this.id)
  }

  startAfresh(mayRedial: boolean): boolean {
    return this.client.thread.askSync(this.client.id, "startAfresh", this.id, mayRedial)
  }

  hangUp(linger: number): void {
    this.client.thread.tell(this.client.id, "hangUp", this.id, linger)
    this.client.owner.registry.detach(this)
  }

  displace(): void {
    this.client.thread.tell(this.client.id, "displace", this.id)
    this.client.owner.registry.detach(this)
  }

  reconnect(): void {
    this.client.thread.tell(this.client.id, "reconnect", this.connection)
  }

  onPassedOn(total: number, topics: string[] | undefined): void {
    this.#passedOn = total
    if (topics) this.#topics = new TopicTree()
    for (const topic of topics ?? [])
      this.#topics?.getOrCreate(fromBinaryString(topic), text => text)
    this.client.owner.onRoom(this)
  }

  arrive(lent: Uint8Array[]): void {
    const {owner} = this.client
    const copy = sharesFrames(owner.options) ? copyOf : ownCopy
    const frames = lent as Buffer[]
    for (let i = 0; i < lent.length; i++) {
      frames[i] = lent[i].length < SHARE_THRESHOLD ? copy(lent[i]) : asBuffer(lent[i])
    }
    this.#countArrival(frames)
    if (this.attached && this.current) owner.registry.deliver(frames, this.current)
    else if (this.current) owner.counters.dropped++
    this.#creditIfDue()
  }

  onSubscriptionCommand(command: SubscriptionCommand, topic: Buffer): void {
    this.#countArrival([topic])
    if (this.attached && this.current)
      this.client.owner.registry.onSubscriptionCommand(this.current, command, topic)
    this.#creditIfDue()
  }

  #countOne(): void {
    const {owner} = this.client
    const {options, traits} = owner
    const queued = ++this.#written - this.#passedOn
    const limit = queueLimit(options)
    if (2 * queued <= limit) return
    if (queued % 32 === 0) owner.onFilling()
    // The I/O thread may only be late. That may make a sender wait, but must not cost it a message.
    const waits =
      options.sendTimeout !== 0 && !traits.dropsWhenFull && !traits.addressed && !traits.wants
    if (queued >= limit && (options.conflate || !waits)) this.client.mustSync = true
  }

  #countArrival(frames: Frames): void {
    this.#messages++
    this.#frames += frames.length
    this.#bytes += costOf(frames)
  }

  #creditIfDue(): void {
    const {quota, client} = this
    if (!this.attached) {
      client.checkLoad()
      return
    }
    const messages = this.#messages - quota.messages
    const frames = this.#frames - quota.frames
    const bytes = this.#bytes - quota.bytes
    const mark = client.owner.options.receiveHighWaterMark || Infinity
    // A message that waits for room may need the very last byte.
    const isExact = quota.conflation !== false || quota.maxBytes !== Infinity
    const isDue =
      messages >= Math.min(mark / 2, CREDIT_MESSAGES) ||
      bytes >= Math.min(quota.maxBytes / 2, CREDIT_BYTES) ||
      2 * frames >= MAX_UNREAD_FRAMES ||
      (isExact && quota.messages === 0 && messages > 0)
    if (!isDue) return
    this.#messages -= messages
    this.#frames -= frames
    this.#bytes -= bytes
    client.thread.tell(client.id, "credit", this.id, [messages, frames, bytes])
  }
}

/** Pausing is for the I/O thread to do. Here it only matters when something has been read. */
class WatchedQuota extends ReceiveQuota {
  readonly #onRelease: () => void

  constructor(owner: QuotaOwner, maxBytes: number, onRelease: () => void) {
    super(owner, maxBytes, () => undefined)
    this.#onRelease = onRelease
  }

  override release(messages: number, frames: number, bytes: number): void {
    super.release(messages, frames, bytes)
    this.#onRelease()
  }
}
