import type {Pipe} from "../../core/pipes/pipe.js"
import {now, type Timer} from "../../platform/node/clock.js"
import {errnoError} from "../../util/errors.js"
import type {ListNode} from "../../util/list.js"
import type {Frames} from "../../zmtp/frame.js"
import type {Lane} from "../call-connection.js"
import type {FailureKind} from "../call-frame.js"
import type {WaitingCall} from "../call-times.js"
import {endingIn} from "../service-error.js"
import type {TraceContext} from "../tracing.js"
import type {CallStreams} from "./call-streams.js"
import type {RequestSettings} from "./request-options.js"

/** The wait before a retry on the same peers, where an attempt has no timeout to wait out. */
const FIRST_BACKOFF = 100
const MAX_BACKOFF = 5000

/** A program gets these as the one `reason` "unsupported", and all others as they are. */
export const UNSUPPORTED: readonly FailureKind[] = [
  "stream not accepted",
  "body not accepted",
  "behind a proxy",
]

/** One attempt, from when it is written to a connection. */
export interface Attempt extends Lane {
  readonly pipe: Pipe
  /** Its place among the messages for that connection only, or -1 once the connection has sent it. */
  place: number
  /** How many messages that were no replies the peer had sent by then. */
  readonly strays: number
}

/**
 * One `request` or `stream`. Each attempt waits in a queue, and is then with a peer until its answer,
 * a failure or the end of its time.
 */
export class Call implements WaitingCall {
  streams: CallStreams | undefined
  /** Its place in a queue, while it is in one. */
  node: ListNode<Call> | undefined
  attempt: Attempt | undefined
  /** Which limit is running: the call's own `timeout`, or one of the socket's. */
  limit: "timeout" | "sendTimeout" | "receiveTimeout" = "timeout"
  timer: Timer | undefined
  /** When that limit is up. */
  limitAt = Infinity
  deadlineTimer: Timer | undefined
  /** With `maxCallsPerPeer`: when this attempt began to wait for a peer, and when it had one. */
  arrivedAt = Infinity
  sentAt: number | undefined
  isOver = false
  /** How many are left. */
  retries: number
  /** An attempt has left this socket, and was not refused. */
  mayHaveRun = false
  /** This attempt has been counted as sent, and is only going out again. */
  isCounted = false
  stopListening: (() => void) | undefined

  /** The pipes on which attempts have failed, the latest last. */
  #tried: readonly Pipe[] | undefined
  #backoff = FIRST_BACKOFF

  constructor(
    readonly frames: Frames,
    readonly settings: RequestSettings,
    readonly trace: TraceContext,
    readonly resolve: (reply: Buffer[]) => void,
    readonly reject: (reason: unknown) => void,
  ) {
    this.retries = settings.retries
  }

  /** When this attempt has to be over. A stream's timeout is for each wait, and so does not say. */
  get expiresAt(): number {
    return Math.min(this.settings.endsAt, this.streams ? Infinity : this.limitAt)
  }

  get timedAs(): string | undefined {
    return this.streams ? undefined : this.settings.method
  }

  /** Whether another attempt may begin after `delay`. */
  takeRetry(delay: number): boolean {
    return this.retries-- > 0 && !this.streams?.isCommitted && now() + delay < this.settings.endsAt
  }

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
    if (this.limitAt < Infinity) return this.limitAt - now()
    const delay = this.#backoff
    this.#backoff = Math.min(2 * delay, MAX_BACKOFF)
    return delay
  }

  error(kind: FailureKind, cause: string | Error): Error {
    const mayHaveRun = this.mayHaveRun || this.streams?.isCommitted === true
    const reason = UNSUPPORTED.includes(kind) ? "unsupported" : kind
    const error = Object.assign(errnoError("EAGAIN", cause), {reason, mayHaveRun})
    return endingIn({reason: kind, mayHaveRun}, error)
  }
}
