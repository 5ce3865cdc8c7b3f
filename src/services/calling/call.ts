import type {Pipe} from "../../core/pipes/pipe.js"
import {now, type Timer} from "../../platform/node/clock.js"
import {errnoError} from "../../util/errors.js"
import type {ListNode} from "../../util/list.js"
import type {Frames} from "../../zmtp/frame.js"
import type {TraceContext} from "../tracing.js"
import type {RequestSettings} from "./request-options.js"

/** The wait before a retry on the same peers, where an attempt has no timeout to wait out. */
const FIRST_BACKOFF = 100
const MAX_BACKOFF = 5000

/** The `reason` of a call's EAGAIN. */
export type Reason =
  "no-peer" | "denied" | "overloaded" | "timeout" | "connection-lost" | "closed" | "handler-failed"

/** One attempt, from when it is written to a connection. */
export interface Attempt {
  readonly id: number
  readonly pipe: Pipe
  /** Its place among the messages for that connection only, or -1 once the connection has sent it. */
  place: number
  /** How many messages that were no replies the peer had sent by then. */
  readonly strays: number
}

/**
 * One `request`. Each attempt waits in a queue, and is then with a peer until a reply, a failure or
 * the end of its time.
 */
export class Call {
  /** Its place in a queue, while it is in one. */
  node: ListNode<Call> | undefined
  attempt: Attempt | undefined
  /** Which limit is running: the call's own `timeout`, or one of the socket's. */
  limit: "timeout" | "sendTimeout" | "receiveTimeout" = "timeout"
  timer: Timer | undefined
  expiresAt = Infinity
  failures = 0
  /** An attempt has left this socket, and was not refused. */
  mayHaveRun = false
  /** This attempt has been counted as sent, and is only going out again. */
  isCounted = false
  stopListening: (() => void) | undefined

  /** The pipes on which attempts have failed, the latest last. */
  #tried: readonly Pipe[] | undefined
  #backoff = FIRST_BACKOFF

  constructor(
    readonly body: Frames,
    readonly settings: RequestSettings,
    readonly trace: TraceContext,
    readonly resolve: (reply: Buffer[]) => void,
    readonly reject: (reason: unknown) => void,
  ) {}

  leaveQueue(): void {
    this.node?.list?.remove(this.node)
    this.node = undefined
  }

  onTried(pipe: Pipe): void {
    this.#tried = [...(this.#tried ?? []).filter(other => other !== pipe && other.attached), pipe]
  }

  /** 0 for a pipe that has not been tried, and higher for those that were tried later. */
  recency(pipe: Pipe): number {
    return (this.#tried?.indexOf(pipe) ?? -1) + 1
  }

  /**
   * How long to wait after every peer has failed an attempt early. A retry at once would use up in a
   * moment the attempts that were meant to outlast an outage.
   */
  takeDelay(): number {
    if (this.expiresAt < Infinity) return this.expiresAt - now()
    const delay = this.#backoff
    this.#backoff = Math.min(2 * delay, MAX_BACKOFF)
    return delay
  }

  error(reason: Reason, cause: string | Error): Error {
    return Object.assign(errnoError("EAGAIN", cause), {reason, mayHaveRun: this.mayHaveRun})
  }
}
