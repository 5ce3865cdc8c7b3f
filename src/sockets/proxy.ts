import {refuseOptions} from "../core/options/call-options.js"
import {markStable} from "../util/bytes.js"
import {asError, checkArity, errnoError} from "../util/errors.js"
import {asFrames} from "../core/pipes/frames.js"
import {coreOf} from "./internal/core-access.js"
import type {Core} from "./internal/core.js"
import type {Socket} from "./socket.js"
import {countDropped} from "../core/pipes/counters.js"

/** Passes messages both ways between two sockets. */
export class Proxy<F extends Socket = Socket, B extends Socket = Socket> {
  readonly #frontEnd: F
  readonly #backEnd: B
  /** Set while it runs. */
  #run: AbortController | undefined
  #paused = false

  constructor(frontEnd: F, backEnd: B) {
    checkArity(arguments.length, 2)
    coreOf(frontEnd, "Front-end")
    coreOf(backEnd, "Back-end")
    this.#frontEnd = frontEnd
    this.#backEnd = backEnd
  }

  static {
    // Bundlers rename this class, to keep it from hiding JavaScript's own Proxy.
    Object.defineProperty(this, "name", {value: "Proxy"})
  }

  /** The constructor's first socket. */
  get frontEnd(): F {
    return this.#frontEnd
  }

  /** The constructor's second socket. */
  get backEnd(): B {
    return this.#backEnd
  }

  /** Runs until `terminate`, or until either socket is closed, and then closes both. */
  run(): Promise<void>
  run(options?: unknown): Promise<void> {
    refuseOptions("run", options)
    const [front, back] = this.#cores()
    for (const [core, role] of [
      [front, "Front-end"],
      [back, "Back-end"],
    ] as const) {
      if (core.isDraining) throw errnoError("EBUSY", "the socket is draining")
      if (core.endpoints.size > 0) continue
      const cause = "if its peers all come through handleUpgrade, bind it to any inproc:// name"
      throw errnoError("EINVAL", cause, `${role} socket must be bound or connected`)
    }
    if (this.#run !== undefined) throw errnoError("EBUSY", "the proxy is already running")
    return this.#pumpBothWays(front, back, (this.#run = new AbortController()).signal)
  }

  /** Leaves messages in the sockets' queues until `resume`. */
  pause(): void {
    this.#assertRunning()
    this.#paused = true
  }

  /** Undoes `pause`. */
  resume(): void {
    this.#assertRunning()
    this.#paused = false
    for (const core of this.#cores()) core.wakeWaiters()
  }

  /** Ends `run`. Like `pause` and `resume`, it throws EBADF unless the Proxy is running. */
  terminate(): void {
    this.#assertRunning().abort()
  }

  #cores(): [Core, Core] {
    return [coreOf(this.#frontEnd), coreOf(this.#backEnd)]
  }

  #assertRunning(): AbortController {
    if (this.#run === undefined) throw errnoError("EBADF", "the proxy is not running")
    return this.#run
  }

  async #pumpBothWays(front: Core, back: Core, signal: AbortSignal): Promise<void> {
    for (const core of [front, back]) core.proxies++
    const pumps = [this.#pump(front, back, signal)]
    if (back !== front) pumps.push(this.#pump(back, front, signal))
    try {
      await Promise.race(pumps)
    } catch (error) {
      const failure = front.failure ?? back.failure
      if (failure) throw failure
      if (!signal.aborted && !this.#frontEnd.closed && !this.#backEnd.closed) throw asError(error)
    } finally {
      this.#run?.abort()
      for (const core of [front, back]) core.proxies--
      this.#frontEnd.close()
      this.#backEnd.close()
      await Promise.allSettled(pumps)
      this.#run = undefined
    }
  }

  /** Ends only by throwing. */
  async #pump(from: Core, to: Core, signal: AbortSignal): Promise<void> {
    const mayPump = (): boolean =>
      from.traits.receives && to.traits.sends && !this.#paused && from.pattern.readable
    for (;;) {
      from.assertOpen()
      while (!mayPump()) await from.until(mayPump, signal)
      const frames = await from.receive(asFrames, signal, -1)
      for (const frame of frames) markStable(frame)
      try {
        await this.#forward(frames, to, signal)
      } catch (error) {
        countDropped(to.counters, "no-peer", "the Proxy could not pass it on")
        if (signal.aborted || to.isClosed) throw error
        // The message is at fault. A Reply must not go on waiting to answer it.
        from.pattern.abandon?.()
        to.pattern.abandon?.()
      }
      // A Reply that has sent is readable again.
      to.wakeWaiters()
    }
  }

  /** Waits for room, even where `send` would refuse at once. Throws if the message cannot go. */
  async #forward(frames: Buffer[], to: Core, signal: AbortSignal): Promise<void> {
    const {pattern, traits, options} = to
    const routes = traits.addressed !== false && pattern.recipients !== undefined
    const waitsForRoom = options.noDrop || options.mandatory || (routes && traits.name !== "ROUTER")
    const isReady = (): boolean =>
      pattern.recipients?.(frames[0]).every(pipe => pipe.hasRoom) ?? true
    while (waitsForRoom && !isReady()) {
      to.assertOpen()
      await to.until(isReady, signal)
    }
    to.assertOpen()
    await to.send(frames, signal, routes ? 0 : -1)
  }
}
