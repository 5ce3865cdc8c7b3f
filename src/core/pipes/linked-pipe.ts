import type {Options} from "../options/table.js"
import {inMicrotask} from "../../platform/node/clock.js"
import {readFor} from "../../platform/deadline.js"
import {pace} from "../../platform/pacer.js"
import {sizeOf} from "../../util/bytes.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import {ConnectionQueue, MAX_CONNECTION_QUEUE} from "./connection-queue.js"
import type {Counters} from "./counters.js"
import {retainForOneUse} from "./frames.js"
import {Inbox} from "./inbox.js"
import type {Link} from "./link.js"
import {Outbox} from "./outbox.js"
import {hasRoom, Pipe, type PipeSetup, type PeerConnection} from "./pipe.js"
import {costOf, type QuotaOwner, ReceiveQuota} from "./receive-quota.js"

export interface PipeOwner extends QuotaOwner {
  readonly options: Options
  readonly counters: Counters
  /** The queue for a connected peer has grown by another 32nd of its high-water mark. */
  onQueueGrowing(): void
  /** The pipe's queue has become shorter. */
  onRoom(pipe: Pipe): void
}

/** What a pipe asks of the bind or connect that it belongs to. */
export interface PipeControl {
  /** The endpoint or the thread is ending, and waits only for the unsent messages. */
  readonly isLingering: boolean
  hangUp(pipe: LinkedPipe, linger: number): void
  displace(pipe: LinkedPipe): void
  reconnect(pipe: LinkedPipe): void
  /** The pipe is kept only for replies, and a `connect` makes another. */
  retire(pipe: LinkedPipe): void
  /** Something has changed that a waiting call may care about. */
  wakeWaiters(): void
}

/** A pipe whose connection is in this thread. */
export class LinkedPipe extends Pipe {
  readonly inbox: Inbox<PeerConnection>
  readonly quota: ReceiveQuota
  readonly outbox: Outbox
  link: Link | undefined
  /** Made at its first use on each connection. */
  connectionQueue: ConnectionQueue | undefined
  /** Is called when the last message of a lingering pipe has gone to its link. */
  onFlushed: (() => void) | undefined

  readonly #owner: PipeOwner
  readonly #control: PipeControl
  /** While DRAINED is due: how many messages the outbox had ever had when it became so. */
  #placeOfDrained: number | undefined
  /** How many messages this connection has been given: in all, and up to DRAINED. */
  #sent = 0
  #sentBeforeDrained = 0
  #flushPending = false

  constructor(owner: PipeOwner, control: PipeControl, setup: PipeSetup) {
    super(setup)
    this.#owner = owner
    this.#control = control
    this.outbox = new Outbox(owner.counters)
    this.quota = new ReceiveQuota(owner, setup.maxPeerMemory, () => {
      if (this.attached) this.link?.setPaused(this.quota.full)
    })
    this.inbox = new Inbox(this.quota, owner.counters)
  }

  /** How many messages wait for a connection to take them. */
  get queued(): number {
    return this.outbox.length + (this.connectionQueue?.length ?? 0)
  }

  get hasRoom(): boolean {
    return hasRoom(this.outbox.length, this.#owner.options)
  }

  get hasRoomOnConnection(): boolean {
    return (this.connectionQueue?.bytes ?? 0) < MAX_CONNECTION_QUEUE
  }

  replacesQueued(frames: Frames): boolean {
    return this.outbox.replaces(frames)
  }

  get canWriteNow(): boolean {
    return this.link !== undefined && this.queued === 0 && !this.link.congested
  }

  write(frames: Frames): void {
    if (this.isLastWrite?.()) this.writeLast(frames)
    else if (!this.#sendNow(frames)) this.enqueue(retainForOneUse(frames))
  }

  /** The peer sees the end of the connection as soon as it sees this message. */
  writeLast(frames: Frames): void {
    if (this.queued === 0 && this.link?.isReady()) this.#send(this.link, frames, true)
    else this.enqueue(retainForOneUse(frames))
    this.hangUp(-1)
  }

  enqueue(frames: Frames): void {
    const {conflate, sendHighWaterMark} = this.#owner.options
    this.outbox.push(frames, conflate)
    const step = sendHighWaterMark >> 5
    if (step > 0 && this.outbox.length % step === 0 && this.link) this.#owner.onQueueGrowing()
  }

  writeToConnection(frames: Frames): void {
    if (this.link === undefined) return
    const queue = (this.connectionQueue ??= new ConnectionQueue())
    queue.written++
    queue.writtenBytes += costOf(frames)
    if (!this.#sendNow(frames)) queue.push(retainForOneUse(frames), this.outbox.pushed)
  }

  sendCommand(command: ExtensionCommand): void {
    this.link?.sendCommand?.(command)
  }

  recall(onRecalled: (messages: Frames[]) => void): void {
    const messages = this.outbox.takeAll()
    this.#owner.onRoom(this)
    onRecalled(messages)
  }

  /** Returns how many messages that was. */
  dropQueued(): number {
    const count = this.outbox.clear()
    this.#owner.onRoom(this)
    return count
  }

  retire(reason: "drain" | "address gone"): void {
    if (reason === "drain" && this.link) this.#placeOfDrained = this.outbox.pushed
    this.flush()
    this.#control.retire(this)
  }

  readFor(duration: number): Promise<void> {
    return readFor(duration)
  }

  hangUp(linger: number): void {
    this.#control.hangUp(this, linger)
  }

  displace(): void {
    this.#control.displace(this)
  }

  reconnect(): void {
    const {link} = this
    // Deferred, to avoid re-entering the code that requested it.
    inMicrotask(() => {
      if (link && link === this.link) this.#control.reconnect(this)
    })
  }

  /** Moves queued messages to the connection, for as long as it takes them. */
  flush(): void {
    const {outbox, queued} = this
    this.link?.ignoreBackPressure?.(this.#control.isLingering)
    for (let link; (link = this.link);) {
      const own = this.connectionQueue?.peek(outbox.taken)
      if (own === undefined && outbox.taken >= (this.#placeOfDrained ?? Infinity))
        this.#sendDrained()
      const frames = own ?? outbox.peek()
      // A closing pipe ignores back-pressure if its messages are delivered at once.
      if (frames === undefined || !(link.isReady() || (link.lossless && !this.attached))) break
      if (own) this.connectionQueue?.shift()
      else outbox.shift()
      const size = sizeOf(frames)
      this.#send(link, frames)
      if (!link.lossless && this.#yieldAfter(size)) break
    }
    if (this.state === "lingering" && this.queued === 0) this.onFlushed?.()
    if (this.queued < queued) this.#owner.onRoom(this)
  }

  connect(link: Link, onFlushed: () => void): void {
    this.link = link
    this.#sent = this.#sentBeforeDrained = 0
    this.onFlushed = onFlushed
    this.quota.onNewConnection()
    if (this.quota.full && this.attached) link.setPaused(true)
  }

  /**
   * How many of the program's messages are lost with the connection, if its link had not written that
   * many, or its peer has said how many it took after DRAINED. A call hears of its own request.
   */
  lostWith(unwritten: number, taken: number | undefined): number {
    const {written = 0, length = 0} = this.connectionQueue ?? {}
    const lost = taken === undefined ? unwritten : this.#sent - this.#sentBeforeDrained - taken
    return Math.max(0, Math.min(lost, this.#sent - (written - length)))
  }

  /** Returns how many of the messages for that connection only had left. */
  disconnect(): number {
    const {written = 0, length = 0} = this.connectionQueue ?? {}
    this.link = this.connectionQueue = this.#placeOfDrained = this.onFlushed = undefined
    return written - length
  }

  /** For a detached pipe: sends what is queued, and then ends the connection. */
  finish(): void {
    this.take("finish")
    // A peer that is blocked on writing to us might never get round to reading.
    this.link?.setPaused(false)
    this.flush()
  }

  #sendNow(frames: Frames): boolean {
    const {link} = this
    if (link === undefined || this.queued > 0 || !link.isReady()) return false
    this.#send(link, frames)
    return true
  }

  #send(link: Link, frames: Frames, isLast = false): void {
    this.#sent++
    link.send(frames, isLast ? "end" : this.queued > 0 ? "message" : undefined)
  }

  #sendDrained(): void {
    this.#placeOfDrained = undefined
    this.#sentBeforeDrained = this.#sent
    this.sendCommand({name: "DRAINED"})
  }

  /** Yields to the event loop, which a long queue and a fast peer would otherwise block. */
  #yieldAfter(size: number): boolean {
    const pause = pace(size)
    if (pause === undefined || this.queued === 0) return false
    if (!this.#flushPending) {
      this.#flushPending = true
      void pause.then(() => {
        this.#flushPending = false
        this.flush()
        this.#control.wakeWaiters()
      })
    }
    return true
  }
}
