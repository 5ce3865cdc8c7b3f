import {
  type HandshakeResult,
  type Link,
  type LinkHandler,
  NOTHING_UNSENT,
} from "../../pipes/link.js"
import {soon} from "../../runtime/clock.js"
import {asError} from "../../util/errors.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"

/** The link that reached each meeting point first. */
const firstToArrive = new WeakMap<object, DirectLink>()

/**
 * One end of an inproc connection within a thread. As in libzmq it opens at once, and a message is
 * in the other socket's queue when `send` returns. Waking that socket waits for a microtask, so
 * that neither runs inside the other.
 */
export class DirectLink implements Link {
  readonly lossless = true
  readonly hasUnsent = false
  congested = true

  readonly #meetingPoint: object
  readonly #us: HandshakeResult
  /** Makes the frames that this end receives. */
  readonly #copy: (frame: Uint8Array) => Buffer
  readonly #handler: LinkHandler
  #other: DirectLink | undefined
  /** What the other end sent while opening, before this one had. */
  #early: Array<() => void> | undefined = []
  #settling = false
  #closed = false

  constructor(
    meetingPoint: object,
    us: HandshakeResult,
    copy: (frame: Uint8Array) => Buffer,
    handler: LinkHandler,
  ) {
    this.#copy = copy
    this.#meetingPoint = meetingPoint
    this.#us = us
    this.#handler = handler
  }

  start(): void {
    const other = firstToArrive.get(this.#meetingPoint)
    if (other === undefined) {
      firstToArrive.set(this.#meetingPoint, this)
      return
    }
    this.#other = other
    other.#other = this
    other.#open(this.#us)
    this.#open(other.#us)
    other.#catchUp()
    this.#catchUp()
  }

  send(frames: Frames): void {
    // Always a copy: a received frame must not change when its sender reuses a buffer.
    const copy = frames.map(frame => (this.#other ?? this).#copy(frame))
    this.#tell(handler => {
      handler.onMessage(copy)
    })
  }

  announce(command: SubscriptionCommand, topic: Uint8Array): void {
    const copy = this.#copy(topic)
    this.#tell(handler => {
      handler.onSubscriptionCommand(command, copy)
    })
  }

  setPaused(paused: boolean): void {
    const other = this.#other
    if (other === undefined) return
    other.congested = paused
    if (paused) return
    soon(() => {
      if (!other.#closed) other.#handler.onDrain()
    })
  }

  end(): void {
    const early = this.#other === undefined ? undefined : this.#other.#early
    // Behind the messages that the other end has yet to be given.
    if (early === undefined) this.destroy()
    else early.push(this.destroy.bind(this, undefined))
  }

  destroy(reason?: Error): void {
    if (this.#closed) return
    this.#closed = true
    this.#handler.onClose(reason, NOTHING_UNSENT)
    this.#other?.destroy()
  }

  #open(peer: HandshakeResult): void {
    this.#hear(handler => {
      handler.onOpen(peer)
    })
  }

  #catchUp(): void {
    const early = this.#early ?? []
    this.#early = undefined
    if (this.#other !== undefined) this.#other.congested = false
    for (const replay of early) replay()
    if (this.#other !== undefined && !this.#closed) this.#other.#handler.onDrain()
  }

  #tell(news: (handler: LinkHandler) => void): void {
    const other = this.#other
    if (other === undefined) return
    if (other.#early === undefined) other.#hear(news)
    else other.#early.push(other.#hear.bind(other, news))
  }

  #hear(news: (handler: LinkHandler) => void): void {
    if (this.#closed) return
    try {
      news(this.#handler)
    } catch (error) {
      this.destroy(asError(error))
    }
    if (this.#settling) return
    this.#settling = true
    soon(() => {
      this.#settling = false
      this.#handler.onSettle()
    })
  }
}
