import {checkOptions} from "../options/assign.js"
import {checkTimeout, refuseUnknownOptions} from "../options/call-options.js"
import {countDropped} from "../pipes/counters.js"
import type {PeerConnection} from "../pipes/pipe.js"
import {after, inMicrotask} from "../../platform/node/clock.js"
import {debug} from "../../platform/debug.js"
import {holdProcess, releaseProcess} from "../../platform/node/keep-alive.js"
import type {PeerWatcher, ServiceHost} from "../host.js"
import {errnoError} from "../../util/errors.js"
import {hasExtension} from "../../zmtp/extension.js"
import type {SendReceive} from "../send-receive.js"
import {DrainingPeers} from "./draining-peers.js"

export interface DrainOptions {
  /** Milliseconds until the socket closes, whatever is left. 10,000 by default, and -1 is for ever. */
  timeout?: number | undefined
}

const DEFAULT_TIMEOUT = 10_000

/** @internal */
export function checkDrainOptions(options: unknown): number {
  const {timeout = DEFAULT_TIMEOUT} = checkOptions(options) as DrainOptions
  refuseUnknownOptions("drain", options)
  return checkTimeout(timeout) < 0 ? Infinity : timeout
}

interface DrainHost extends ServiceHost {
  readonly endpoints: {
    stopConnecting(): Promise<void>
    unsentAt(): string | undefined
    abort(): void
  }
  readonly io: SendReceive
  readonly whenClosed: Promise<Error | undefined> | undefined
  /** Handles all that the I/O thread knows. */
  fetchLatest(): void
  setLinger(linger: number): void
  close(): void
}

/** @internal `Socket#drain`: stops new work, finishes the rest, and closes. */
export class Drain implements PeerWatcher {
  readonly #host: DrainHost
  readonly #peers: DrainingPeers
  /** It goes on listening and dialling for as long as it has messages that need a peer. */
  #phase: "needs peers" | "finishing handshakes" | "finishing work" | "done" = "needs peers"
  #isCheckScheduled = false
  #onClosed: (() => void) | undefined
  /** Why it has failed, if it has. */
  #problem: string | undefined

  constructor(host: DrainHost) {
    this.#host = host
    this.#peers = new DrainingPeers(host, this.#checkSoon.bind(this))
  }

  async run(timeout: number): Promise<void> {
    const host = this.#host
    const timer = timeout < Infinity ? after(timeout, this.#onTimeout.bind(this)) : undefined
    debug?.(host.counters, `draining, with timeout ${timeout}`)
    holdProcess()
    try {
      if (!host.isClosed) await this.#finishWork()
      const loss = await host.whenClosed
      const error = host.failure ?? (this.#problem ? errnoError("EAGAIN", this.#problem) : loss)
      if (error) throw error
    } finally {
      timer?.cancel()
      releaseProcess()
    }
  }

  onBatchEnd(): void {
    this.#checkSoon()
  }

  /** Call before the socket closes, while what is left can still be seen. */
  beforeClose(): void {
    if (this.#phase !== "done")
      this.#fail("the socket was closed during its drain", this.#workLeft())
    this.#onClosed?.()
  }

  /** Resolves when the socket has closed. */
  #finishWork(): Promise<void> {
    const host = this.#host
    const {registry, traits, counters} = host
    const whenClosed = new Promise<void>(resolve => (this.#onClosed = resolve))
    registry.watch(this)
    host.work.listeners.add(this.#peers.onProgress.bind(this.#peers))
    host.fetchLatest()
    if (traits.receives && (hasExtension(traits.name) || traits.name === "STREAM")) {
      registry.watch(this.#peers)
      for (const pipe of registry.pipes)
        if (pipe.isConnected) this.#peers.connected(pipe.connection as PeerConnection)
    } else if (traits.receives) {
      // These types' peers would never stop by themselves.
      registry.intercept = () => {
        countDropped(counters, "discarded", "the socket is draining")
        return true
      }
    }
    if (!host.isClosed) this.#check()
    // Calls that have no peer fail now.
    host.wakeWaiters()
    return whenClosed
  }

  /** Safe in a PeerWatcher callback. */
  #checkSoon(): void {
    if (this.#isCheckScheduled) return
    this.#isCheckScheduled = true
    inMicrotask(() => {
      // The I/O thread may have read more while a handler blocked this one.
      this.#host.readReports()
      this.#isCheckScheduled = false
      if (!this.#host.isClosed) this.#check()
    })
  }

  #check(): void {
    const host = this.#host
    const {traits, options, pattern} = host
    if (this.#phase === "needs peers" && pattern.unassigned === 0) this.#stopConnecting()
    this.#peers.advance()
    if (!this.#workLeft().next().done) return
    debug?.(host.counters, "drained")
    this.#phase = "done"
    // The last replies have to leave, even from a socket that would not wait for them at a close.
    if (options.linger >= 0 && traits.receives && !traits.subscribeCommand) host.setLinger(-1)
    host.close()
  }

  #stopConnecting(): void {
    const {traits, endpoints} = this.#host
    this.#phase = traits.receives ? "finishing handshakes" : "finishing work"
    if (traits.receives)
      void endpoints.stopConnecting().then(() => {
        if (this.#phase === "finishing handshakes") this.#phase = "finishing work"
        this.#checkSoon()
      })
  }

  /** Each kind of work that is left, in words. The cheapest to find come first. */
  *#workLeft(): IterableIterator<string> {
    const {traits, pattern, work, io} = this.#host
    if (pattern.unassigned > 0) yield "unsent messages"
    if (!traits.receives) return
    if (this.#peers.askable.size > 0) yield "peers that have not said that they have stopped"
    if (this.#peers.unaskable.size > 0)
      yield "peers that cannot be asked to stop, and have not paused"
    if (this.#phase === "finishing handshakes") yield "unfinished handshakes"
    if (work.handlers > 0) yield "running handlers"
    if (work.calls + work.replies > 0) yield "calls with no reply"
    if (io.isInHand()) yield "a message after which the program has not asked for the next"
    if (io.waitingSends > 0) yield "waiting sends"
    if (pattern.readable || pattern.incoming.inboxes.some(({length}) => length > 0))
      yield "unread messages"
  }

  #onTimeout(): void {
    const host = this.#host
    const left = new Set(host.isClosed ? [] : this.#workLeft())
    if (host.endpoints.unsentAt() !== undefined) left.add("unsent messages")
    if (left.size > 0) this.#fail("the drain timed out", left)
    this.#phase = "done"
    host.close()
    host.endpoints.abort()
  }

  #fail(what: string, left: Iterable<string>): void {
    this.#problem ??= `${what}, and left ${[...left].join("; ") || "nothing"}`
    debug?.(this.#host.counters, this.#problem)
  }
}
