import {errnoError} from "../../util/errors.js"
import {once} from "../../util/once.js"
import {sharedCounter} from "./shared-counter.js"
import {ProcessWide} from "./process-wide.js"
import type {ZapHandlerStatus} from "./zap-discovery.js"
import type {ByteStream, Channel, Dial, Listener, ListenHandler, Transport} from "../transport.js"

/** Where a ZAP handler binds. */
const ZAP_NAME = "zeromq.zap.01"
export const ZAP_ENDPOINT = `inproc://${ZAP_NAME}`

/** Enough to look for a context's ZAP handler from any thread. */
export interface ZapScope {
  /** Counts the binds and the unbinds of one in the context's own thread, so it is odd while bound. */
  readonly bound: Int32Array
  readonly isGlobal: boolean
}

export function zapHandlerStatus({bound, isGlobal}: ZapScope): ZapHandlerStatus {
  if (Atomics.load(bound, 0) % 2 === 1) return "possible"
  return isGlobal ? ProcessWide.lookForZapHandler() : "none"
}

/** Knows whether a ZAP handler has been bound at any time since it was made. */
export class ZapWatch {
  readonly #bound: Int32Array
  readonly #evenAtStart: number
  readonly #seenElsewhere: (() => boolean) | undefined
  readonly #hadSeen: boolean

  /** `hadSeen` carries on from another thread's watch. */
  constructor({bound, isGlobal}: ZapScope, hadSeen = false) {
    this.#bound = bound
    this.#evenAtStart = Atomics.load(bound, 0) & ~1
    this.#seenElsewhere = isGlobal ? ProcessWide.watchForZapHandler() : undefined
    this.#hadSeen = hadSeen
  }

  get hasSeenHandler(): boolean {
    if (this.#hadSeen || Atomics.load(this.#bound, 0) > this.#evenAtStart) return true
    return this.#seenElsewhere?.() ?? false
  }
}

/** The inproc names of one context. */
export class Inproc implements Transport {
  readonly inProcess = true
  readonly zap: ZapScope
  readonly #bound = new Map<string, ListenHandler>()
  /** Connections that came before their bind. */
  readonly #waiting = new Map<string, Set<() => void>>()
  readonly #processWide: ProcessWide | undefined

  /** Only the global context spans threads. */
  constructor(isGlobal: boolean) {
    this.#processWide = isGlobal ? new ProcessWide() : undefined
    this.zap = {bound: sharedCounter(), isGlobal}
  }

  listen(name: string, _settings: unknown, handler: ListenHandler): Listener {
    const endpoint = `inproc://${name}`
    if (this.#bound.has(name)) throw errnoError("EADDRINUSE", `${endpoint} is already bound`)
    const release = this.#processWide?.claim(name)
    const isZapHandler = name === ZAP_NAME
    this.#bound.set(name, handler)
    if (isZapHandler) Atomics.add(this.zap.bound, 0, 1)
    const withdraw = this.#processWide?.offer(name, isZapHandler, stream => {
      handler.onChannel(channelOver(stream, name))
    })
    for (const connect of [...(this.#waiting.get(name) ?? [])]) connect()
    return {
      endpoint,
      ready: Promise.resolve(),
      close: once(() => {
        this.#bound.delete(name)
        if (isZapHandler) Atomics.add(this.zap.bound, 0, 1)
        withdraw?.()
        release?.()
      }),
    }
  }

  createDialer(name: string): Dial {
    return done => {
      if (this.#connect(name, done) || this.#connectToOtherPackageCopy(name, done))
        return () => undefined

      const waiting = this.#waiting.get(name) ?? new Set()
      const cancel = once(() => {
        stopSeeking?.()
        if (waiting.delete(onBound) && waiting.size === 0) this.#waiting.delete(name)
      })
      const onBound = (): void => {
        cancel()
        this.#connect(name, done)
      }
      this.#waiting.set(name, waiting.add(onBound))
      const stopSeeking = this.#processWide?.seek(name, stream => {
        cancel()
        done(channelOver(stream, name))
      })
      return cancel
    }
  }

  isBoundElsewhere(name: string): boolean {
    if (name === ZAP_NAME || this.#bound.has(name)) return false
    return this.#processWide?.isBoundInOtherThread(name) ?? false
  }

  /** A worker cannot know what the other threads are still going to bind. */
  awaitsOwnThread(name: string): boolean {
    return !this.#bound.has(name) && !this.#processWide?.mayBeBoundElsewhere(name)
  }

  #connect(name: string, done: (channel: Channel) => void): boolean {
    const handler = this.#bound.get(name)
    if (handler === undefined) return false
    const channel = {pairingKey: {}, address: `inproc://${name}`, host: ""}
    handler.onChannel(channel)
    done(channel)
    return true
  }

  #connectToOtherPackageCopy(name: string, done: (channel: Channel) => void): boolean {
    const stream = name === ZAP_NAME ? this.#processWide?.callZapHandlerOfCopy() : undefined
    if (stream) done(channelOver(stream, name))
    return stream !== undefined
  }
}

function channelOver(stream: ByteStream, name: string): Channel {
  return {stream, address: `inproc://${name}`, host: ""}
}
