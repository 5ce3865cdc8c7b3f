import {costOf} from "../../../core/pipes/receive-quota.js"
import {MAX_CONNECTION_QUEUE} from "../../../core/pipes/connection-queue.js"
import {countDropped, type Counters} from "../../../core/pipes/counters.js"
import type {LinkedPipe} from "../../../core/pipes/linked-pipe.js"
import type {PeerConnection} from "../../../core/pipes/pipe.js"
import type {Frames} from "../../../zmtp/frame.js"
import type {QueueWriter} from "../thread-queue.js"
import type {Credit} from "../protocol.js"

/** A pipe on the I/O thread, whose other end is the socket's {@link RemotePipe}. */
export class AgentPipe {
  readonly id: number
  readonly pipe: LinkedPipe
  readonly #ids: readonly number[]
  readonly #queue: QueueWriter
  readonly #counters: Counters
  #written = 0
  #reported = 0
  #reportedTopics: number | undefined
  /** The same for the queue of its current connection, in bytes. */
  reportedOfConnection = 0
  /** Under `conflate`: the bytes that the socket has yet to read. Later messages wait in our inbox. */
  #forwardedBytes = 0

  constructor(id: number, pipe: LinkedPipe, queue: QueueWriter, counters: Counters) {
    this.id = id
    this.#ids = [id]
    this.pipe = pipe
    this.#queue = queue
    this.#counters = counters
  }

  /** The socket has checked for room. It may not have heard yet that the connection is gone. */
  write(frames: Frames, isLast = false): void {
    this.#written++
    if (!this.pipe.attached) countDropped(this.#counters, "no-peer", "the peer has left")
    else if (isLast) this.pipe.writeLast(frames)
    else this.pipe.write(frames)
  }

  /** If a report is due: how many bytes have left the queue of its current connection. */
  progressOfConnection(): number | undefined {
    const {writtenBytes = 0, bytes = 0} = this.pipe.connectionQueue ?? {}
    const isDue = 2 * (writtenBytes - bytes - this.reportedOfConnection) >= MAX_CONNECTION_QUEUE
    return isDue ? (this.reportedOfConnection = writtenBytes - bytes) : undefined
  }

  /**
   * If a report is due: how many messages have left the queue, and the topics in it if those
   * have changed. A queue that is not full counts as having none.
   */
  progress(limit: number): [total: number, topics: string[] | undefined] | undefined {
    const {length, index} = this.pipe.outbox
    const dequeued = this.#written - length
    const full = length >= limit ? index : undefined
    const hasNewTopics = full?.version !== this.#reportedTopics
    const isDue = dequeued !== this.#reported && 2 * (this.#written - this.#reported) >= limit
    if (!isDue && !hasNewTopics) return undefined
    this.#reportedTopics = full?.version
    return [(this.#reported = dequeued), hasNewTopics ? (full?.topics ?? []) : undefined]
  }

  deliver(frames: Buffer[], sender: PeerConnection): void {
    const {quota, inbox} = this.pipe
    if (quota.conflation === false) {
      quota.charge(frames.length, costOf(frames))
      this.#queue.writeMessage(this.#ids, frames, true)
    } else {
      inbox.push(frames, sender)
      if (this.#forwardedBytes === 0) this.forwardInbox()
    }
  }

  /** The socket's own inbox conflates these with what it has. */
  forwardInbox(): void {
    for (let frames; (frames = this.pipe.inbox.shift());) {
      this.#forwardedBytes += costOf(frames)
      this.#queue.writeMessage(this.#ids, frames, true)
    }
  }

  credit(credit: Credit): void {
    if (this.pipe.quota.conflation === false) this.pipe.quota.release(...credit)
    else if ((this.#forwardedBytes -= credit[2]) === 0) this.forwardInbox()
  }

  /**
   * Counts the peer's unread messages as orphaned bytes, until the socket takes over that count.
   */
  orphan(): void {
    const {quota, connection: sender} = this.pipe
    if (this.#forwardedBytes > 0) quota.charge(0, this.#forwardedBytes)
    quota.orphan(sender?.memory ?? 0)
  }
}
