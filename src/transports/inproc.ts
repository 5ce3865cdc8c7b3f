import {MessageChannel, type MessagePort} from "node:worker_threads"
import {errnoError} from "../util/errors.js"
import {once} from "../util/once.js"
import {ThreadDirectory} from "./threads/directory.js"
import {PortStream} from "./threads/port-stream.js"
import {
  lookForZapHandler,
  type Outlook,
  publishZapHandler,
  sharedCounter,
} from "./threads/zap-watch.js"
import type {Channel, Dial, Listener, ListenHandler, Transport} from "./transport.js"

/** Where a ZAP handler binds. */
const ZAP_NAME = "zeromq.zap.01"
export const ZAP_ENDPOINT = `inproc://${ZAP_NAME}`

/** Enough to look for a context's ZAP handler from any thread. */
export interface ZapScope {
  /** 1 while this thread has one bound. */
  readonly bound: Int32Array
  readonly isGlobal: boolean
}

export function zapOutlook({bound, isGlobal}: ZapScope): Outlook {
  if (Atomics.load(bound, 0) > 0) return "possible"
  return isGlobal ? lookForZapHandler() : "none"
}

/** The ZAP handlers of every copy of this package in this thread. The copies share no other name. */
function zapHandlersOfCopies(): Set<(port: MessagePort) => void> {
  const holder = process as unknown as Record<symbol, Set<() => void> | undefined>
  return (holder[Symbol.for("purezmq.zap.handlers")] ??= new Set())
}

/** The inproc names of one context. */
export class Inproc implements Transport {
  readonly inProcess = true
  readonly zap: ZapScope
  readonly #bound = new Map<string, ListenHandler>()
  /** Connections that came before their bind. */
  readonly #waiting = new Map<string, Set<() => void>>()
  readonly #threads: ThreadDirectory | undefined

  /** Only the global context spans threads. */
  constructor(isGlobal: boolean) {
    this.#threads = isGlobal ? ThreadDirectory.create() : undefined
    this.zap = {bound: sharedCounter(), isGlobal}
  }

  listen(name: string, _settings: unknown, handler: ListenHandler): Listener {
    const endpoint = `inproc://${name}`
    if (this.#bound.has(name)) throw errnoError("EADDRINUSE", `${endpoint} is already bound`)
    const onPort = (port: MessagePort): void => {
      handler.onChannel(channelOver(port, name))
    }
    this.#bound.set(name, handler)
    const withdrawZap = name === ZAP_NAME ? this.#publishZap(onPort) : undefined
    const withdraw = this.#threads?.offer(name, onPort)
    for (const connect of [...(this.#waiting.get(name) ?? [])]) connect()
    return {
      endpoint,
      ready: Promise.resolve(),
      close: once(() => {
        this.#bound.delete(name)
        withdrawZap?.()
        withdraw?.()
      }),
    }
  }

  route(name: string): Dial {
    return done => {
      if (this.#connect(name, done) || this.#connectToCopy(name, done)) return () => undefined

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
      const stopSeeking = this.#threads?.seek(name, port => {
        cancel()
        done(channelOver(port, name))
      })
      return cancel
    }
  }

  isDeserted(name: string): boolean {
    return !this.#bound.has(name) && !this.#threads?.isOffered(name)
  }

  #connect(name: string, done: (channel: Channel) => void): boolean {
    const handler = this.#bound.get(name)
    if (handler === undefined) return false
    const channel = {meetingPoint: {}, address: `inproc://${name}`, host: ""}
    handler.onChannel(channel)
    done(channel)
    return true
  }

  #connectToCopy(name: string, done: (channel: Channel) => void): boolean {
    const onPort = name === ZAP_NAME && this.zap.isGlobal && [...zapHandlersOfCopies()].at(0)
    if (!onPort) return false
    const {port1, port2} = new MessageChannel()
    onPort(port2)
    done(channelOver(port1, name))
    return true
  }

  #publishZap(onPort: (port: MessagePort) => void): () => void {
    const {bound, isGlobal} = this.zap
    const withdraw = isGlobal ? publishZapHandler() : undefined
    if (isGlobal) zapHandlersOfCopies().add(onPort)
    Atomics.store(bound, 0, 1)
    return () => {
      Atomics.store(bound, 0, 0)
      zapHandlersOfCopies().delete(onPort)
      withdraw?.()
    }
  }
}

function channelOver(port: MessagePort, name: string): Channel {
  return {stream: new PortStream(port), address: `inproc://${name}`, host: ""}
}
