import {Ring} from "../util/ring.js"
import type {Frames} from "../zmtp/frame.js"
import {Inbox, type InboxOwner, type Sender} from "./inbox.js"
import type {Link} from "./link.js"
import {pace} from "../runtime/pacer.js"
import {retain, sizeOf} from "../sockets/message.js"
import type {Options} from "../options/table.js"

export interface PipeOwner extends InboxOwner {
  readonly options: Options
  /** The queue for a connected peer has grown by another 32nd of its high-water mark. */
  onFilling(): void
  /** A full pipe has room again. */
  onRoom(pipe: Pipe): void
  /** Something has changed that a waiting call may care about. */
  settle(): void
}

/** What a pattern may ask of the endpoint that a pipe belongs to. */
export interface PipeControl {
  /** Closes the connection for good, giving what is queued `linger` to leave. */
  hangUp(pipe: Pipe, linger: number): void
  /** Replaces the connection with a new one, if it was ours to make. Returns whether it was. */
  redial(): boolean
}

/**
 * The queues between a socket and one peer. An accepted connection has a pipe for as long as it
 * lasts. A `connect` has one from the start and across reconnections, which is how messages can be
 * sent before the peer is there.
 */
export class Pipe {
  readonly inbox: Inbox
  readonly control: PipeControl
  link: Link | undefined
  /** The peer on the current connection, or else on the last one. */
  sender: Sender | undefined
  /** What a Router or Stream calls this pipe. */
  routingId: Buffer | undefined
  /** The socket still sends and receives through it. */
  attached = true

  readonly #owner: PipeOwner
  readonly #outbox = new Ring<Frames>()
  #flushPending = false
  /** Set once the pipe is closing: the bound on the wait for the peer's own close. */
  #endLimit: number | undefined

  constructor(owner: PipeOwner, control: PipeControl) {
    this.#owner = owner
    this.control = control
    this.inbox = new Inbox(owner, () => {
      if (this.attached) this.link?.setPaused(this.inbox.full)
    })
  }

  get hasRoom(): boolean {
    const {sendHighWaterMark, conflate} = this.#owner.options
    return this.#outbox.length < sendHighWaterMark || sendHighWaterMark === 0 || conflate
  }

  get hasQueued(): boolean {
    return this.#outbox.length > 0
  }

  /** Whether `write` would hand a message straight to the connection. */
  get isClear(): boolean {
    return this.link !== undefined && this.#outbox.length === 0 && !this.link.congested
  }

  /** The caller has checked {@link hasRoom}. */
  write(frames: Frames): void {
    if (this.isClear) this.link?.send(frames)
    else this.enqueue(retain(frames))
  }

  /** Like {@link write} on a pipe that is not clear, for frames that are already safe to keep. */
  enqueue(frames: Frames): void {
    if (this.#owner.options.conflate) this.#owner.counters.dropped += this.#outbox.clear()
    this.#outbox.push(frames)
    const step = this.#owner.options.sendHighWaterMark >> 5
    if (step > 0 && this.#outbox.length % step === 0 && this.link) this.#owner.onFilling()
  }

  /** Moves queued messages to the connection, for as long as it takes them. */
  flush(): void {
    const outbox = this.#outbox
    const hadRoom: boolean = this.hasRoom
    for (let link; (link = this.link) && outbox.length > 0;) {
      if (link.congested && (this.attached || !link.lossless)) break
      const frames = outbox.shift() as Frames
      link.send(frames)
      if (!link.lossless && this.#yieldAfter(frames)) break
    }
    if (this.#endLimit !== undefined && outbox.length === 0) this.link?.end(this.#endLimit)
    if (!hadRoom && this.hasRoom) this.#owner.onRoom(this)
  }

  connect(link: Link, sender: Sender): void {
    this.link = link
    this.sender = sender
    if (this.inbox.full && this.attached) link.setPaused(true)
  }

  /** For a detached pipe: sends what is queued, and then ends the connection. */
  finish(endLimit: number): void {
    this.#endLimit = endLimit
    // A peer that is blocked on writing to us might never get round to reading.
    this.link?.setPaused(false)
    this.flush()
  }

  discardQueued(): void {
    this.#owner.counters.dropped += this.#outbox.clear()
    this.#owner.onRoom(this)
  }

  /** A long queue and a fast peer must not hold the event loop either. */
  #yieldAfter(frames: Frames): boolean {
    const pause = pace(sizeOf(frames))
    if (pause === undefined || this.#outbox.length === 0) return false
    if (!this.#flushPending) {
      this.#flushPending = true
      void pause.then(() => {
        this.#flushPending = false
        this.flush()
        this.#owner.settle()
      })
    }
    return true
  }
}
