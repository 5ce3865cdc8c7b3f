import type {Endpoints} from "../../connections/endpoint-set.js"
import {checkOptions} from "../../options/assign.js"
import {checkTimeout, refuseUnknownOptions} from "../../options/call-options.js"
import type {Sender} from "../../pipes/pipe.js"
import type {Work} from "../../pipes/work.js"
import {after, inMicrotask} from "../../runtime/clock.js"
import {debug} from "../../runtime/debug.js"
import {holdProcess, releaseProcess} from "../../runtime/keep-alive.js"
import type {PeerWatcher, ServiceHost} from "../../services/host.js"
import {errnoError} from "../../util/errors.js"
import {hasExtension} from "../../zmtp/extension.js"
import type {PeerRegistry} from "../peer-registry.js"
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

interface DrainHost extends Pick<
  ServiceHost,
  | "traits"
  | "counters"
  | "options"
  | "pattern"
  | "isClosed"
  | "failure"
  | "fetchLatest"
  | "readReports"
> {
  readonly registry: PeerRegistry
  readonly endpoints: Endpoints
  readonly calls: SendReceive
  readonly whenClosed: Promise<Error | undefined> | undefined
  setLinger(linger: number): void
  wakeWaiters(): void
  close(): void
}

/** @internal `Socket#drain`: stops new work, finishes the rest, and closes. */
export class Drain implements PeerWatcher {
  readonly #host: DrainHost
  readonly #peers: DrainingPeers
  #isHandshaking = true
  #isCheckScheduled = false
  #onClosed: (() => void) | undefined
  #leftAtTimeout: Work[] = []

  constructor(host: DrainHost) {
    this.#host = host
    this.#peers = new DrainingPeers({
      sends: host.traits.sends,
      isBusy: pipe => host.registry.workLeft(pipe).length + host.calls.workLeft(pipe).length > 0,
      awaitsReply: pipe => host.registry.workLeft(pipe).includes("calls with no reply"),
      onChange: this.checkSoon.bind(this),
    })
  }

  async run(timeout: number): Promise<void> {
    const host = this.#host
    const timer = timeout < Infinity ? after(timeout, this.#onTimeout.bind(this)) : undefined
    debug?.(host.counters, `draining, with timeout ${timeout}`)
    holdProcess()
    try {
      if (!host.isClosed) await this.#finishWork()
      await host.whenClosed
    } finally {
      timer?.cancel()
      releaseProcess()
    }
    if (host.failure) throw host.failure
    if (this.#leftAtTimeout.length > 0)
      throw errnoError("EAGAIN", `the drain timed out, and left ${this.#leftAtTimeout.join("; ")}`)
    const loss = await host.whenClosed
    if (loss) throw loss
  }

  onBatchEnd(): void {
    this.checkSoon()
  }

  closed(): void {
    this.#onClosed?.()
  }

  /** Safe in a PeerWatcher callback. */
  checkSoon(): void {
    if (this.#isCheckScheduled) return
    this.#isCheckScheduled = true
    inMicrotask(() => {
      // The I/O thread may have read more while a handler blocked this one.
      this.#host.readReports()
      this.#isCheckScheduled = false
      if (!this.#host.isClosed) this.#check()
    })
  }

  /** Resolves when the socket has closed. */
  #finishWork(): Promise<void> {
    const host = this.#host
    const {registry, traits} = host
    const whenClosed = new Promise<void>(resolve => (this.#onClosed = resolve))
    registry.watch(this)
    host.fetchLatest()
    if (!traits.receives) {
      this.#isHandshaking = false
      this.#check()
      return whenClosed
    }
    void host.endpoints.stopConnecting().then(() => {
      this.#isHandshaking = false
      this.checkSoon()
    })
    if (hasExtension(traits.name) || traits.name === "STREAM") {
      registry.watch(this.#peers)
      for (const pipe of registry.pipes)
        if (registry.isConnected(pipe)) this.#peers.connected(pipe.sender as Sender)
    } else {
      registry.dropsIncoming = true
    }
    // Calls that have no peer fail now.
    host.wakeWaiters()
    return whenClosed
  }

  #check(): void {
    const host = this.#host
    const {traits, options} = host
    this.#peers.advance()
    if (this.#peers.left.length > 0 || this.#workLeft().length > 0) return
    debug?.(host.counters, "drained")
    // The last replies have to leave, even from a socket that would not wait for them at a close.
    if (options.linger >= 0 && traits.receives && !traits.subscribeCommand) host.setLinger(-1)
    host.close()
  }

  #workLeft(): Work[] {
    const {traits, pattern, registry, calls} = this.#host
    if (!traits.receives) return registry.workLeft()
    const left = [...this.#peers.left, ...registry.workLeft(), ...calls.workLeft()]
    if (pattern.readable || pattern.incoming.inboxes.some(({length}) => length > 0))
      left.push("unread messages")
    if (this.#isHandshaking) left.push("unfinished handshakes")
    return left
  }

  #onTimeout(): void {
    const host = this.#host
    const left = host.isClosed ? [] : this.#workLeft()
    if (host.endpoints.unsentAt() !== undefined) left.push("unsent messages")
    this.#leftAtTimeout = [...new Set(left)]
    debug?.(host.counters, `the drain timed out, and left ${this.#leftAtTimeout.join("; ")}`)
    host.close()
    host.endpoints.abort()
  }
}
