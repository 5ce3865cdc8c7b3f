import {type HandshakeResult, type Link, type LinkHandler} from "../../core/pipes/link.js"
import {inMicrotask} from "../../platform/node/clock.js"
import {asError} from "../../util/errors.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"

/** The link that reached each pairing key first. */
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

  readonly #pairingKey: object
  readonly #localInfo: HandshakeResult
  /** Makes the frames that this end receives. */
  readonly #copy: (frame: Uint8Array) => Buffer
  readonly #handler: LinkHandler
  #other: DirectLink | undefined
  /** Calls that the other end made before this end had opened. Unset once they are replayed. */
  #deferred: Array<() => void> | undefined = []
  #settling = false
  #closed = false

  constructor(
    pairingKey: object,
    localInfo: HandshakeResult,
    copy: (frame: Uint8Array) => Buffer,
    handler: LinkHandler,
  ) {
    this.#copy = copy
    this.#pairingKey = pairingKey
    this.#localInfo = localInfo
    this.#handler = handler
  }

  start(): void {
    const other = firstToArrive.get(this.#pairingKey)
    if (other === undefined) {
      firstToArrive.set(this.#pairingKey, this)
      return
    }
    this.#other = other
    other.#other = this
    other.#reserveSeat(this.#localInfo)
    this.#reserveSeat(other.#localInfo)
    other.#open(this.#localInfo)
    this.#open(other.#localInfo)
    other.#replayDeferred()
    this.#replayDeferred()
  }

  isReady(): boolean {
    return !this.congested
  }

  send(frames: Frames): void {
    // Always a copy: a received frame must not change when its sender reuses a buffer.
    const copy = frames.map(frame => (this.#other ?? this).#copy(frame))
    this.#sendToOther(handler => {
      handler.onMessage(copy)
    })
  }

  sendSubscription(command: SubscriptionCommand, topic: Uint8Array): void {
    const copy = this.#copy(topic)
    this.#sendToOther(handler => {
      handler.onSubscriptionCommand(command, copy)
    })
  }

  sendCommand(command: ExtensionCommand): void {
    if (!this.#hasExtension) return
    this.#sendToOther(handler => {
      handler.onCommand(command)
    })
  }

  setPaused(paused: boolean): void {
    const other = this.#other
    if (other === undefined) return
    other.congested = paused
    if (paused) return
    inMicrotask(() => {
      if (!other.#closed) other.#handler.onDrain()
    })
  }

  end(): void {
    const deferred = this.#other === undefined ? undefined : this.#other.#deferred
    // Close only after the other end has been given its deferred messages.
    if (deferred === undefined) this.destroy()
    else deferred.push(this.destroy.bind(this, undefined))
  }

  destroy(reason?: Error): void {
    if (this.#closed) return
    this.#closed = true
    this.#handler.onClose(reason, 0)
    this.#other?.destroy()
  }

  get #hasExtension(): boolean {
    const other = this.#other
    return Boolean(this.#localInfo.extension && other && other.#localInfo.extension)
  }

  #reserveSeat({routingId}: HandshakeResult): void {
    this.#dispatch(handler => {
      handler.reserveSeat(routingId)
    })
  }

  #open(info: HandshakeResult): void {
    const peer = this.#hasExtension ? info : {...info, extension: undefined}
    this.#dispatch(handler => {
      handler.onOpen(peer)
    })
  }

  #replayDeferred(): void {
    const deferred = this.#deferred ?? []
    this.#deferred = undefined
    if (this.#other !== undefined) this.#other.congested = false
    for (const replay of deferred) replay()
    if (this.#other !== undefined && !this.#closed) this.#other.#handler.onDrain()
  }

  #sendToOther(action: (handler: LinkHandler) => void): void {
    const other = this.#other
    if (other === undefined) return
    if (other.#deferred === undefined) other.#dispatch(action)
    else other.#deferred.push(other.#dispatch.bind(other, action))
  }

  #dispatch(action: (handler: LinkHandler) => void): void {
    if (this.#closed) return
    try {
      action(this.#handler)
    } catch (error) {
      this.destroy(asError(error))
    }
    if (this.#settling) return
    this.#settling = true
    inMicrotask(() => {
      this.#settling = false
      this.#handler.onBatchEnd()
    })
  }
}
