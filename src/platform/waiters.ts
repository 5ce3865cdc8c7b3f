import type {Timer} from "./node/clock.js"
import {holdProcess, releaseProcess} from "./node/keep-alive.js"
import {errnoError} from "../util/errors.js"
import {onAbort} from "../util/abort.js"
import {List, type ListNode} from "../util/list.js"
import {CatchUp} from "./catch-up.js"

export const MAX_WAITERS = 100_000

export function tooManyWaiters(): Error {
  return errnoError("EBUSY", `${MAX_WAITERS} calls are already waiting`)
}

/** An operation, such as a send or a receive, that may have to wait until it is possible. */
export interface Task<T> {
  /**
   * Performs the operation if it is possible now, or returns undefined. A throw rejects the call.
   */
  attempt(): T | undefined
  /** The error for a call that has run out of time, or whose socket has closed. */
  failure(): Error
  /** Who made the call. It is not garbage-collected while the call waits. */
  readonly caller?: object | undefined
}

interface Waiter {
  readonly task: Task<unknown>
  readonly resolve: (value: never) => void
  readonly reject: (reason: unknown) => void
  node?: ListNode<Waiter>
  timer?: Timer
  stopListening?: () => void
}

/** Waiting calls, in call order. */
export class Waiters {
  readonly #waiters = new List<Waiter>()
  readonly #catchUp: CatchUp
  #closed: {readonly reason: Error | undefined} | undefined

  constructor(catchUp = new CatchUp()) {
    this.#catchUp = catchUp
  }

  get size(): number {
    return this.#waiters.size
  }

  /** A negative `timeout` waits for ever. The process stays alive while anything waits. */
  add<T>(task: Task<T>, timeout: number, signal: AbortSignal | undefined): Promise<T> {
    if (this.#closed) return Promise.reject(this.#closed.reason ?? task.failure())
    if (this.size >= MAX_WAITERS) return Promise.reject(tooManyWaiters())
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {task, resolve, reject}
      if (this.size === 0) holdProcess()
      waiter.node = this.#waiters.push(waiter)
      if (timeout >= 0)
        waiter.timer = this.#catchUp.timeout(timeout, this.#expire.bind(this, waiter, undefined))
      if (signal)
        waiter.stopListening = onAbort(signal, () => {
          this.#fail(waiter, signal.reason)
        })
    })
  }

  /** Serves the oldest call, if it can be served. */
  serveFirst(): boolean {
    const {first} = this.#waiters
    return first !== undefined && this.#serve(first)
  }

  /** Serves every call that can be served, regardless of its position in the queue. */
  serveAny(): void {
    if (this.size > 0) for (const waiter of this.#waiters) this.#serve(waiter)
  }

  /** Fails the calls that match, with no last try. */
  cancel(matches: (task: Task<unknown>) => boolean, reason: Error): void {
    for (const waiter of this.#waiters) if (matches(waiter.task)) this.#fail(waiter, reason)
  }

  /** Gives each call a last try, and fails the rest and any that come later. */
  close(reason?: Error): void {
    this.#closed = {reason}
    for (const waiter of this.#waiters) this.#expire(waiter, reason)
  }

  #serve(waiter: Waiter): boolean {
    let result: unknown
    try {
      result = waiter.task.attempt()
    } catch (error) {
      this.#fail(waiter, error)
      return true
    }
    if (result === undefined) return false
    this.#remove(waiter)
    waiter.resolve(result as never)
    return true
  }

  #expire(waiter: Waiter, reason?: Error): void {
    if (waiter === this.#waiters.first && this.#serve(waiter)) return
    this.#fail(waiter, reason ?? waiter.task.failure())
  }

  #fail(waiter: Waiter, reason: unknown): void {
    this.#remove(waiter)
    waiter.reject(reason)
  }

  #remove({node, timer, stopListening}: Waiter): void {
    if (!node?.list) return
    this.#waiters.remove(node)
    timer?.cancel()
    stopListening?.()
    if (this.size === 0) releaseProcess()
  }
}
