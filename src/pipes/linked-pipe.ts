import type {Options} from "../options/table.js"
import {inMicrotask} from "../runtime/clock.js"
import {readFor} from "../runtime/deadline.js"
import {pace} from "../runtime/pacer.js"
import {sizeOf} from "../util/bytes.js"
import {
  callNumberOf,
  isCall,
  isTooLargeFor,
  type PeerLimits,
  type ServiceCommand,
} from "../zmtp/extension.js"
import type {Frames} from "../zmtp/frame.js"
import {ReceiveQuota, type QuotaOwner} from "./receive-quota.js"
import {CommandQueue} from "./command-queue.js"
import {countDropped, type Counters} from "./counters.js"
import {retainForOneUse} from "./frames.js"
import {Inbox} from "./inbox.js"
import type {Link, Unsent} from "./link.js"
import {Outbox} from "./outbox.js"
import {hasRoom, Pipe, type PipeSetup, type Sender} from "./pipe.js"

export interface PipeOwner extends QuotaOwner {
  readonly options: Options
  readonly counters: Counters
  /** The queue for a connected peer has grown by another 32nd of its high-water mark. */
  onHalfFull(): void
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
  /** Replaces the connection with a new one, if it was ours to make. Returns whether it was. */
  redial(pipe: LinkedPipe): boolean
  /** The pipe is kept only for replies, and a `connect` makes another. */
  retire(pipe: LinkedPipe): void
  /** Something has changed that a waiting call may care about. */
  wakeWaiters(): void
}

/** A pipe whose connection is in this thread. */
export class LinkedPipe extends Pipe {
  readonly inbox: Inbox<Sender>
  readonly quota: ReceiveQuota
  readonly outbox: Outbox
  link: Link | undefined
  /** Why the pipe is to be retired, from when that is known until it has been. */
  retiresFor: "drain" | "address gone" | undefined

  readonly #owner: PipeOwner
  readonly #control: PipeControl
  /** Exists while the peer on the connection has the extension. */
  #commands: CommandQueue | undefined
  /** How many messages at the front were requeued from a lost connection. */
  #requeued = 0
  /** The first requeued message was partly written when that connection ended. */
  #wasCut = false
  #flushPending = false
  #isFinishing = false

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

  /** How many messages wait for the connection to take them. */
  get queued(): number {
    return this.outbox.length
  }

  /** The same, with the commands. */
  get backlog(): number {
    return this.outbox.length + (this.#commands?.length ?? 0)
  }

  get hasRoom(): boolean {
    return hasRoom(this.backlog, this.#owner.options)
  }

  replacesQueued(frames: Frames): boolean {
    return this.outbox.index?.positionOf(frames[0]) !== undefined
  }

  get canWriteNow(): boolean {
    return this.link !== undefined && this.backlog === 0 && !this.link.congested
  }

  write(frames: Frames): void {
    if (this.canWriteNow) this.link?.send(frames)
    else this.enqueue(retainForOneUse(frames))
  }

  enqueue(frames: Frames): void {
    const {conflate} = this.#owner.options
    // This message replaces the requeued ones, and may go to whichever peer connects next.
    if (conflate === true) this.#requeued = 0
    this.outbox.push(frames, conflate)
    const step = this.#owner.options.sendHighWaterMark >> 5
    if (step > 0 && this.outbox.length % step === 0 && this.link) this.#owner.onHalfFull()
  }

  dropQueued(): number {
    const {queued} = this
    this.discardQueued()
    return queued
  }

  takeCalls(): number[] {
    return this.#take(frames => isCall(frames, this.callPrefix)).map(callNumberOf)
  }

  /** Drops the queued calls that would make this peer hang up, and returns their numbers. */
  dropOversizedCalls(limits: PeerLimits): number[] {
    if (this.callPrefix === undefined) return []
    const calls = this.#take(
      frames => isCall(frames, this.callPrefix) && isTooLargeFor(limits, frames),
    )
    countDropped(this.#owner.counters, "these calls are larger than the peer accepts", calls.length)
    return calls.map(callNumberOf)
  }

  cancelCall(call: number): void {
    const position = this.outbox.remove(
      frames => callNumberOf(frames) === call && isCall(frames, this.callPrefix),
    )
    if (position < 0) {
      this.sendCommand({name: "ABORT", call})
      return
    }
    if (position < this.#requeued) this.#requeued--
    countDropped(this.#owner.counters, "the call was given up before it was sent")
    this.#onRemoved()
  }

  sendCommand(command: ServiceCommand): void {
    this.#commands?.send(command)
  }

  reset(mayRedial: boolean, call: number | undefined): boolean {
    if (this.queued === 0 && call !== undefined) this.cancelCall(call)
    const didReset = this.queued > 0 || (mayRedial && this.#control.redial(this))
    this.discardQueued()
    return didReset
  }

  takeQueuedOffline(): Frames[] {
    return this.link ? [] : this.#take(() => true)
  }

  retire(sendsQueued: boolean): Frames[] | undefined {
    const reason = this.retiresFor
    if (reason === undefined) return undefined
    this.retiresFor = undefined
    const queued = sendsQueued ? [] : this.#take(() => true)
    this.#control.retire(this)
    if (reason === "drain") this.#commands?.sendDrainedAfter(this.queued)
    return queued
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
    // Deferred, to avoid re-entering the code that requested it.
    inMicrotask(() => {
      if (this.link) this.#control.reconnect(this)
    })
  }

  /** Moves queued messages to the connection, for as long as it takes them. */
  flush(): void {
    const outbox = this.outbox
    const {backlog} = this
    this.link?.ignoreBackPressure?.(this.#control.isLingering)
    this.#commands?.flush()
    for (let link; (link = this.link) && outbox.length > 0;) {
      if (link.congested && (this.attached || !link.lossless)) break
      const frames = outbox.shift() as Frames
      const size = sizeOf(frames)
      link.send(frames)
      this.#commands?.onDequeued(1, outbox.length)
      if (!link.lossless && this.#yieldAfter(size)) break
    }
    if (this.#isFinishing && this.backlog === 0) this.link?.end()
    if (this.backlog < backlog) this.#owner.onRoom(this)
  }

  connect(link: Link, hasExtension: boolean): void {
    this.link = link
    this.#commands = hasExtension ? new CommandQueue(link) : undefined
    this.#requeued = 0
    this.quota.onNewConnection()
    if (this.quota.full && this.attached) link.setPaused(true)
    if (this.callPrefix) this.onCallPrefixChanged()
  }

  /** Nothing of a drain carries over to the next connection. */
  disconnect(): void {
    const hadCommands = this.backlog > this.queued
    this.link = this.#commands = undefined
    if (this.retiresFor === "drain") this.retiresFor = undefined
    if (hadCommands) this.#owner.onRoom(this)
  }

  /** For a detached pipe: sends what is queued, and then ends the connection. */
  finish(): void {
    this.#isFinishing = true
    // A peer that is blocked on writing to us might never get round to reading.
    this.link?.setPaused(false)
    this.flush()
  }

  /** Puts back what a lost connection never passed on, ahead of the rest. Returns how many it drops. */
  requeue({messages, preceding, isPartlyWritten}: Unsent): number {
    // A peer that disconnects twice during the same message is rejecting it. Drop it, or it would
    // block the rest for ever.
    const isRefused = isPartlyWritten && preceding === 0 && this.#wasCut
    this.#wasCut = isPartlyWritten && !isRefused
    if (isRefused) countDropped(this.#owner.counters, "the peer hung up on this message twice")
    this.#requeued += this.outbox.prepend(
      messages.slice(Number(isRefused)),
      this.#owner.options.conflate,
    )
    return Number(isRefused)
  }

  /** Returns how many there were. */
  discardRequeued(): number {
    // With conflation by topic, requeued messages may be anywhere in the queue, so discard it all.
    if (this.#owner.options.conflate === "topic" && this.#requeued > 0)
      this.#requeued = this.outbox.length
    const count = this.#requeued
    countDropped(this.#owner.counters, "they were meant for the previous peer", count)
    for (; this.#requeued > 0; this.#requeued--) this.outbox.shift()
    this.#owner.onRoom(this)
    return count
  }

  discardQueued(): void {
    this.outbox.clear()
    this.#requeued = 0
    this.#onRemoved()
  }

  protected onCallPrefixChanged(): void {
    this.sendCommand({name: "CALLS", prefix: this.callPrefix})
  }

  #take(matches: (frames: Frames) => boolean): Frames[] {
    const requeued = this.#requeued
    const taken = this.outbox.take((frames, position) => {
      const isTaken = matches(frames)
      if (isTaken && position < requeued) this.#requeued--
      return isTaken
    })
    if (taken.length > 0) this.#onRemoved()
    return taken
  }

  /** Messages have left the queue without being sent. */
  #onRemoved(): void {
    this.#commands?.onDequeued(0, this.queued)
    this.#owner.onRoom(this)
  }

  /** Yields to the event loop, which a long queue and a fast peer would otherwise block. */
  #yieldAfter(size: number): boolean {
    const pause = pace(size)
    if (pause === undefined || this.outbox.length === 0) return false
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
