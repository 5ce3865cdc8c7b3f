import {after, type Timer} from "./clock.js"
import {holdProcess, releaseProcess} from "./keep-alive.js"
import {errnoError} from "../util/errors.js"
import {onAbort} from "../util/abort.js"
import type {CatchUp} from "./catch-up.js"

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
  isOver: boolean
  timer: Timer | undefined
  stopListening: (() => void) | undefined
  previous: Waiter | undefined
  next: Waiter | undefined
}

/** Waiting calls, in call order. A linked list, because an abort takes one out of the middle. */
export class Waiters {
  size = 0
  #first: Waiter | undefined
  #last: Waiter | undefined
  #closed: {readonly reason: Error | undefined} | undefined

  readonly #catchUp: CatchUp | undefined

  /** With `catchUp`, data that has already arrived is read before any call times out. */
  constructor(catchUp?: CatchUp) {
    this.#catchUp = catchUp
  }

  /** A negative `timeout` waits for ever. The process stays alive while anything waits. */
  add<T>(task: Task<T>, timeout: number, signal: AbortSignal | undefined): Promise<T> {
    if (this.#closed) return Promise.reject(this.#closed.reason ?? task.failure())
    if (this.size >= MAX_WAITERS) return Promise.reject(tooManyWaiters())
    return new Promise((resolve, reject) => {
      const previous = this.#last
      const waiter: Waiter = {
        task,
        resolve,
        reject,
        isOver: false,
        timer: undefined,
        stopListening: undefined,
        previous,
        next: undefined,
      }
      if (previous === undefined) this.#first = waiter
      else previous.next = waiter
      this.#last = waiter
      if (this.size++ === 0) holdProcess()
      if (timeout >= 0 || signal !== undefined) this.#armTimeoutAndAbort(waiter, timeout, signal)
    })
  }

  /** Serves the oldest call, if it can be served. */
  serveFirst(): boolean {
    return this.#first !== undefined && this.#serve(this.#first)
  }

  /** Serves every call that can be served, regardless of its position in the queue. */
  serveAny(): void {
    for (let waiter = this.#first; waiter !== undefined; waiter = waiter.next) this.#serve(waiter)
  }

  /** Fails the calls that match, with no last try. */
  cancel(matches: (task: Task<unknown>) => boolean, reason: Error): void {
    for (let waiter = this.#first; waiter !== undefined; waiter = waiter.next)
      if (matches(waiter.task)) this.#fail(waiter, reason)
  }

  /** Gives each call a last try, and fails the rest and any that come later. */
  close(reason?: Error): void {
    this.#closed = {reason}
    while (this.#first !== undefined) this.#expire(this.#first, reason)
  }

  #armTimeoutAndAbort(waiter: Waiter, timeout: number, signal: AbortSignal | undefined): void {
    const onTimeout = (): void => {
      if (this.#catchUp === undefined) this.#expire(waiter)
      else this.#catchUp.runAfterReading(this.#expire.bind(this, waiter, undefined))
    }
    if (timeout > 0) waiter.timer = after(timeout, onTimeout)
    waiter.stopListening =
      signal &&
      onAbort(signal, () => {
        this.#fail(waiter, signal.reason)
      })
    if (timeout === 0) onTimeout()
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
    if (waiter.isOver || (waiter === this.#first && this.#serve(waiter))) return
    this.#fail(waiter, reason ?? waiter.task.failure())
  }

  #fail(waiter: Waiter, reason: unknown): void {
    this.#remove(waiter)
    waiter.reject(reason)
  }

  #remove(waiter: Waiter): void {
    const {previous, next, timer, stopListening} = waiter
    waiter.isOver = true
    if (previous === undefined) this.#first = next
    else previous.next = next
    if (next === undefined) this.#last = previous
    else next.previous = previous
    timer?.cancel()
    stopListening?.()
    if (--this.size === 0) releaseProcess()
  }
}
