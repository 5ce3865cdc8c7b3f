import {errnoError} from "../util/errors.js"
import {ThreadDirectory} from "./threads/directory.js"
import {canShareCounter, sharedCounter} from "./threads/shared-counter.js"
import type {Channel, Dial, Listener, ListenHandler, Transport} from "./transport.js"

/** Where a ZAP handler binds. */
export const ZAP_NAME = "zeromq.zap.01"

const ZAP_COUNTER = "purezmq.zap.1"

/** The inproc names of one context. */
export class Inproc implements Transport {
  readonly inProcess = true
  /** If not, `hasZapHandler` may be wrongly false. */
  readonly seesEveryZapHandler: boolean
  readonly #bound = new Map<string, ListenHandler>()
  /** Connections that came before their bind. */
  readonly #waiting = new Map<string, Set<() => void>>()
  readonly #threads: ThreadDirectory | undefined
  /** A socket that overlooked a handler in another thread would let everyone in. */
  readonly #zapHandlers: Int32Array

  /** Only the global context spans threads. */
  constructor(spansThreads: boolean) {
    this.#threads = spansThreads ? ThreadDirectory.create() : undefined
    this.seesEveryZapHandler = this.#threads === undefined || canShareCounter(ZAP_COUNTER)
    this.#zapHandlers = spansThreads ? sharedCounter(ZAP_COUNTER) : new Int32Array(1)
  }

  get hasZapHandler(): boolean {
    return Atomics.load(this.#zapHandlers, 0) > 0
  }

  listen(name: string, _settings: unknown, handler: ListenHandler): Listener {
    const endpoint = `inproc://${name}`
    if (this.#bound.has(name)) throw errnoError("EADDRINUSE", `${endpoint} is already bound`)
    this.#bound.set(name, handler)
    if (name === ZAP_NAME) Atomics.add(this.#zapHandlers, 0, 1)
    const withdraw = this.#threads?.offer(name, stream => {
      handler.onChannel({stream, address: endpoint, host: ""})
    })
    for (const connect of [...(this.#waiting.get(name) ?? [])]) connect()
    return {
      endpoint,
      ready: Promise.resolve(),
      close: () => {
        this.#bound.delete(name)
        if (name === ZAP_NAME) Atomics.sub(this.#zapHandlers, 0, 1)
        withdraw?.()
      },
    }
  }

  route(name: string): Dial {
    return done => {
      if (this.#connect(name, done)) return () => undefined

      const waiting = this.#waiting.get(name) ?? new Set()
      const cancel = (): void => {
        stopSeeking?.()
        if (waiting.delete(onBound) && waiting.size === 0) this.#waiting.delete(name)
      }
      const onBound = (): void => {
        cancel()
        this.#connect(name, done)
      }
      this.#waiting.set(name, waiting.add(onBound))
      const stopSeeking = this.#threads?.seek(name, stream => {
        cancel()
        done({stream, address: `inproc://${name}`, host: ""})
      })
      return cancel
    }
  }

  #connect(name: string, done: (channel: Channel) => void): boolean {
    const handler = this.#bound.get(name)
    if (handler === undefined) return false
    const channel = {meetingPoint: {}, address: `inproc://${name}`, host: ""}
    handler.onChannel(channel)
    done(channel)
    return true
  }
}
