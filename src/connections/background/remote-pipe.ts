import type {ConnectionOwner} from "../owner.js"
import {sharesFrames} from "../../core/options/table.js"
import {
  ReceiveQuota,
  type QuotaOwner,
  costOf,
  MAX_UNREAD_FRAMES,
} from "../../core/pipes/receive-quota.js"
import {MAX_CONNECTION_QUEUE} from "../../core/pipes/connection-queue.js"
import {Inbox} from "../../core/pipes/inbox.js"
import {hasRoom, Pipe, type PipeSetup, type PeerConnection} from "../../core/pipes/pipe.js"
import {inMicrotask} from "../../platform/node/clock.js"
import {asBuffer, copyOf, fromBinaryString, ownCopy} from "../../util/bytes.js"
import {TopicTree} from "../../util/topic-tree.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"
import {type Frames, SHARE_THRESHOLD} from "../../zmtp/frame.js"
import type {IoThread, PipeReceiver, ThreadClient} from "./io-thread.js"
import {COMMAND_AS_MESSAGE, queueLimit} from "./protocol.js"
import {countDropped} from "../../core/pipes/counters.js"

/** However large the high-water mark, credit goes to the I/O thread at least this often. */
const CREDIT_MESSAGES = 1000
const CREDIT_BYTES = 16 * 1024 ** 2

/** What a pipe needs from its socket's side of the I/O thread. */
export interface Bridge extends ThreadClient {
  readonly owner: ConnectionOwner<Pipe>
  readonly thread: IoThread
  readonly id: number
  /** The next call must first wait for the I/O thread to process all earlier orders. */
  mustSync: boolean
  /** Sends the I/O thread the count of unread bytes from disconnected peers, if it has changed. */
  syncOrphanedBytes(): void
}

/**
 * The socket's end of a pipe whose connection is on the I/O thread. The send queue is on that
 * thread, so that it drains while this one is blocked, and the inbox is here. Each end counts what
 * the other holds, and gets progress updates in steps of half a high-water mark.
 */
export class RemotePipe extends Pipe implements PipeReceiver {
  readonly id: number
  readonly client: Bridge
  readonly inbox: Inbox<PeerConnection>
  readonly quota: ReceiveQuota
  readonly canWriteNow = true
  /** Who is connected now, unless the pattern has turned them away. */
  current: PeerConnection | undefined
  connectionId = 0

  readonly #ids: readonly number[]
  #written = 0
  #dequeued = 0
  /** The same for the current connection's own queue, in bytes. */
  #connectionWritten = 0
  #connectionDequeued = 0
  /** The topics in the queue, while it is full. */
  #topics: TopicTree<string> | undefined
  // What has arrived and has not been credited, whether it is still in the inbox or not.
  #messages = 0
  #frames = 0
  #bytes = 0

  constructor(bridge: Bridge, id: number, setup: PipeSetup) {
    super(setup)
    this.client = bridge
    this.id = id
    this.#ids = [id]
    this.quota = new WatchedQuota(bridge.owner, setup.maxPeerMemory, this.#creditIfDue.bind(this))
    this.inbox = new Inbox(this.quota, bridge.owner.counters)
  }

  get hasRoom(): boolean {
    return hasRoom(this.#written - this.#dequeued, this.client.owner.options)
  }

  replacesQueued(frames: Frames): boolean {
    return this.#topics?.get(frames[0]) !== undefined
  }

  write(frames: Frames): void {
    const {thread, id, owner} = this.client
    this.#countWrite(frames)
    if (this.isLastWrite?.()) {
      thread.tell(id, "writeLast", this.id, frames)
      owner.registry.detach(this)
    } else {
      thread.queue.writeMessage(this.#ids, frames, false)
    }
  }

  enqueue(frames: Frames): void {
    this.write(frames)
  }

  override writeToAll(frames: Frames, pipes: Pipe[]): void {
    const ids: number[] = []
    for (const pipe of pipes) {
      if (!(pipe instanceof RemotePipe)) continue
      pipe.#countWrite(frames)
      ids.push(pipe.id)
    }
    this.client.thread.queue.writeMessage(ids, frames, false)
  }

  /** There is no result if the thread has died, and then the socket's calls fail. */
  recall(onRecalled: (messages: Frames[]) => void): void {
    const {thread, id: socket} = this.client
    thread.call({socket, method: "recall", parameters: [this.id]}, ({result = []}) => {
      onRecalled(result as Frames[])
      inMicrotask(this.client.wakeWaiters.bind(this.client))
    })
  }

  get hasRoomOnConnection(): boolean {
    return this.#connectionWritten - this.#connectionDequeued < MAX_CONNECTION_QUEUE
  }

  /** It is addressed to the connection, so it is dropped if the I/O thread has lost that meanwhile. */
  writeToConnection(frames: Frames): void {
    this.#connectionWritten += costOf(frames)
    this.client.thread.queue.writeMessage([this.connectionId], frames, false)
  }

  sendCommand(command: ExtensionCommand): void {
    this.client.thread.tell(this.client.id, "sendCommand", this.connectionId, command)
  }

  retire(reason: "drain" | "address gone"): void {
    this.client.thread.tell(this.client.id, "retire", this.id, this.connectionId, reason)
  }

  /** The order fails only if the socket has closed, and then there is nothing more to read. */
  readFor(duration: number): Promise<void> {
    return this.client.thread.ask(this.client.id, "readFor", duration).catch(() => undefined)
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
    this.client.thread.tell(this.client.id, "reconnect", this.connectionId)
  }

  onDequeued(total: number, topics: string[] | undefined): void {
    this.#dequeued = total
    if (topics) this.#topics = new TopicTree()
    for (const topic of topics ?? [])
      this.#topics?.getOrCreate(fromBinaryString(topic), text => text)
    this.client.owner.onRoom(this)
  }

  onConnectionDequeued(total: number): void {
    this.#connectionDequeued = total
    this.client.owner.onRoom(this)
  }

  onConnectionClosed(): void {
    this.#connectionWritten = this.#connectionDequeued = 0
  }

  onMessage(borrowed: Uint8Array[]): void {
    const {owner} = this.client
    const copy = sharesFrames(owner.options) ? copyOf : ownCopy
    const frames = borrowed as Buffer[]
    for (let i = 0; i < borrowed.length; i++) {
      frames[i] = borrowed[i].length < SHARE_THRESHOLD ? copy(borrowed[i]) : asBuffer(borrowed[i])
    }
    this.#countArrival(frames)
    if (this.attached && this.current) owner.registry.deliver(frames, this.current)
    else
      countDropped(
        owner.counters,
        "discarded",
        "it came from a peer that has been detached or turned away",
      )
    this.#creditIfDue()
  }

  onSubscriptionCommand(command: SubscriptionCommand, topic: Buffer): void {
    this.#countArrival([topic])
    if (this.attached && this.current)
      this.client.owner.registry.onSubscriptionCommand(this.current, command, topic)
    this.#creditIfDue()
  }

  onCommand(command: ExtensionCommand): void {
    if (command.name === "SERVES") this.#countArrival(COMMAND_AS_MESSAGE)
    if (this.attached && this.current) this.client.owner.registry.onCommand(this.current, command)
    else if (command.name === "DRAIN") this.retire("drain")
    this.#creditIfDue()
  }

  #countWrite(frames: Frames): void {
    const {owner} = this.client
    const {options, traits} = owner
    const queued = ++this.#written - this.#dequeued
    const limit = queueLimit(options)
    if (2 * queued <= limit) return
    if (queued % 32 === 0) owner.onQueueGrowing()
    // The queue may look full only because the I/O thread is behind. That may delay a sender, but
    // must not drop a message.
    const waits =
      options.sendTimeout !== 0 &&
      !traits.dropsWhenFull &&
      !traits.addressed &&
      !traits.subscribeCommand
    // One that only replaces another leaves a full queue as it is, though it may not pile up on its way.
    if (queued < 2 * limit && this.replacesQueued(frames)) return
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
      client.syncOrphanedBytes()
      return
    }
    const messages = this.#messages - quota.messages
    const frames = this.#frames - quota.frames
    const bytes = this.#bytes - quota.bytes
    const highWaterMark = client.owner.options.receiveHighWaterMark || Infinity
    // A message that waits for room may need the very last byte.
    const isExact = quota.conflation !== false || quota.maxBytes !== Infinity
    const isDue =
      messages >= Math.min(highWaterMark / 2, CREDIT_MESSAGES) ||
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

/** Never pauses reading, which the I/O thread does. It only calls back when messages are read. */
class WatchedQuota extends ReceiveQuota {
  readonly #onRelease: () => void

  constructor(owner: QuotaOwner, maxPeerMemory: number | undefined, onRelease: () => void) {
    super(owner, maxPeerMemory, () => undefined)
    this.#onRelease = onRelease
  }

  override release(messages: number, frames: number, bytes: number): void {
    super.release(messages, frames, bytes)
    this.#onRelease()
  }
}
