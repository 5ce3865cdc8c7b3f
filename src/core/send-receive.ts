import type {Backlog} from "./backlog.js"
import type {ServiceHost} from "./host.js"
import type {Pattern} from "./patterns/pattern.js"
import type {Counters} from "./pipes/counters.js"
import {asFrames, checkSize, needsSizeCheck} from "./pipes/frames.js"
import type {Pipe, PeerConnection} from "./pipes/pipe.js"
import {nextTurn} from "../platform/node/clock.js"
import {isExiting} from "../platform/node/exit.js"
import {currentPause, pace} from "../platform/pacer.js"
import {sizeOf} from "../util/bytes.js"
import {errnoError} from "../util/errors.js"
import {type Frames, SHARE_THRESHOLD} from "../zmtp/frame.js"
import {rejectAborted} from "../util/abort.js"
import type {CatchUp} from "../platform/catch-up.js"
import {type Task, Waiters} from "../platform/waiters.js"
import {MessagesInHand, Reader} from "./messages-in-hand.js"

const DONE = Promise.resolve()

/** Turns a received message into what a call resolves with. */
export type MessageMapper<T> = (frames: Buffer[], sender: PeerConnection) => T

/** Lets a drain see whether one loop still has a message in hand. */
export interface ReceiveLoop {
  beforeReceive(): void
  /** It wants no more messages, so those of its calls that are waiting fail. */
  end(): void
}

/** For a socket with `background`. */
interface IoThread {
  readReports(): void
  flushBeforeExit(): void
}

type Host = Pick<
  ServiceHost,
  | "traits"
  | "options"
  | "counters"
  | "pattern"
  | "catchUp"
  | "lastConnectError"
  | "work"
  | "wakeWaiters"
>

/**
 * `send` and `receive`. A call that can finish now does so without a timer, closure or listener.
 * Any other joins a queue, and is served in call order.
 */
export class SendReceive {
  readonly #host: Host
  readonly #background: IoThread | undefined
  readonly #pattern: Pattern
  readonly #counters: Counters
  readonly #catchUp: CatchUp
  readonly #backlog: Backlog
  readonly #senders: Waiters
  readonly #receivers: Waiters
  #pendingYield: Promise<void> | undefined
  #serving = false
  #resumePending = false
  /** With `conflate`: how far we are in reading what has reached this machine. */
  #newest: "unknown" | "being read" | "read" = "unknown"
  readonly #inHand = new MessagesInHand()

  constructor(host: Host, backlog: Backlog, background: IoThread | undefined) {
    this.#backlog = backlog
    this.#background = background
    this.#host = host
    this.#pattern = host.pattern
    this.#counters = host.counters
    this.#catchUp = host.catchUp
    this.#senders = new Waiters(this.#catchUp)
    this.#receivers = new Waiters(this.#catchUp)
  }

  send(
    frames: Frames,
    signal: AbortSignal | undefined,
    timeout: number,
    caller?: object,
  ): Promise<void> {
    if (signal?.aborted) return rejectAborted(signal)
    try {
      return this.sendNow(frames) ?? this.#sendLater(frames, signal, timeout, caller)
    } catch (error) {
      return reject(error as Error)
    }
  }

  /**
   * Returns nothing if the message would have to wait, and throws if it cannot be sent at all.
   * Otherwise it is sent, and the promise says when a loop of sends should go on.
   */
  sendNow(frames: Frames): Promise<void> | undefined {
    const size = sizeOf(frames)
    if (frames.length === 0) return DONE
    this.#background?.readReports()
    if (needsSizeCheck(frames, size)) checkSize(this.#pattern.onTheWire(frames), this.#host.options)
    if (this.#senders.size > 0 || !this.#trySend(frames)) return undefined
    if (isExiting()) this.#background?.flushBeforeExit()
    // A Request or Reply that has sent may now receive. But not in this turn, or a Reply's second
    // `send` would answer a request that the program has yet to see.
    if (this.#receivers.size > 0 && this.#pattern.readable) nextTurn(this.serve.bind(this))
    const pause = pace(size)
    const backlog = size >= SHARE_THRESHOLD ? this.#backlog.after(size) : undefined
    return backlog ?? this.#pendingYield ?? pause ?? DONE
  }

  sendFailure(frames: Frames): Error {
    return this.#failure(this.#pattern.sendFailure(frames))
  }

  /**
   * Makes `send` resolve only in the next turn. libzmq's thread drains a queue during a burst; here
   * the burst has to give way, or it would overflow a queue whose reader is well able to keep up.
   */
  yieldToReaders(): void {
    this.#pendingYield ??= new Promise(resolve => {
      nextTurn(() => {
        this.#pendingYield = undefined
        resolve()
      })
    })
  }

  receive<T>(
    mapMessage: MessageMapper<T>,
    signal: AbortSignal | undefined,
    timeout: number,
    caller?: object,
  ): Promise<T> {
    const reader = this.#inHand.onAsk()
    this.#host.work.onProgress()
    if (this.#background !== undefined && !this.#pattern.readable) this.#background.readReports()
    if (signal?.aborted) return rejectAborted(signal)
    const pause = currentPause()
    if (this.#receivers.size === 0 && (pause === undefined || timeout === 0) && !this.#mayBeStale) {
      const result = this.#tryReceive(mapMessage, reader)
      if (result !== undefined) {
        if (this.#senders.size > 0) this.serve()
        return pause === undefined ? Promise.resolve(result) : resolveAfter(pause, result)
      }
    }
    return this.#receiveLater(mapMessage, reader, signal, timeout, caller)
  }

  /** Only for a socket that never has a waiting `receive`, which this would overtake. */
  receiveNow(): Buffer[] | undefined {
    if (!this.#pattern.readable) this.#background?.readReports()
    return this.#tryReceive(asFrames, this.#inHand.onAsk())
  }

  /** For a loop that counts its own work. If there is nothing now, it is woken when there may be. */
  take(): Buffer[] | undefined {
    if (!this.#pattern.readable) this.#background?.readReports()
    return this.#awaitsNewest() ? undefined : this.#dequeue()
  }

  releaseInHand(): void {
    this.#inHand.releaseAnonymous()
    this.#host.work.onProgress()
  }

  createLoop(): ReceiveLoop {
    const reader = new Reader()
    this.releaseInHand()
    return {
      beforeReceive: this.#inHand.expect.bind(this.#inHand, reader),
      end: () => {
        const isOfLoop = (task: Task<unknown>): boolean =>
          "reader" in task && task.reader === reader
        this.#receivers.cancel(isOfLoop, errnoError("EAGAIN", "the loop has ended"))
        this.#inHand.onLoopEnd(reader)
        this.#host.work.onProgress()
      },
    }
  }

  /** A `receive` is waiting, and only for its turn of the event loop. */
  get isBehind(): boolean {
    return this.#resumePending && this.#receivers.size > 0
  }

  get waitingSends(): number {
    return this.#senders.size
  }

  /** Whether the program may still be working on a message that it has received: any, or this pipe's. */
  isInHand(pipe?: Pipe): boolean {
    const {count, hasHadSeveral} = this.#inHand
    // A reply is the end of a Request's work.
    if (count === 0 || this.#host.traits.name === "REQ") return false
    return !pipe || hasHadSeveral || this.#pattern.sender?.pipe === pipe
  }

  serve(): void {
    if (this.#serving || this.#senders.size + this.#receivers.size === 0) return
    this.#serving = true
    // Each can unblock the other.
    while (this.#senders.serveFirst() || (this.#mayReceive() && this.#receivers.serveFirst()));
    this.#serving = false
  }

  /** Runs `change`, and serves no waiting call until it has returned. */
  deferServing(change: () => void): void {
    const wasServing = this.#serving
    this.#serving = true
    try {
      change()
    } finally {
      this.#serving = wasServing
    }
  }

  /** With a `reason`, that is what the waiting calls fail with. */
  close(reason?: Error): void {
    this.#senders.close(reason)
    this.#receivers.close(reason)
  }

  #trySend(frames: Frames): boolean {
    if (this.#pattern.send(frames)) {
      this.#counters.sent++
      return true
    }
    // Only a socket that can send nothing waits. One full peer must not hold up the rest.
    if (this.#pattern.writable) throw this.sendFailure(frames)
    return false
  }

  #sendLater(
    original: Frames,
    signal: AbortSignal | undefined,
    timeout: number,
    caller: object | undefined,
  ): Promise<void> {
    if (timeout === 0) return reject(this.sendFailure(original))
    const frames = this.#pattern.retain(original)
    const task: Task<true> = {
      caller,
      attempt: () => this.#trySend(frames) || undefined,
      failure: () => this.sendFailure(frames),
    }
    return this.#senders.add(task, timeout, signal).then(() => undefined)
  }

  #tryReceive<T>(mapMessage: MessageMapper<T>, reader: Reader): T | undefined {
    const frames = this.#dequeue()
    if (frames === undefined) return undefined
    this.#inHand.onReceived(reader)
    return mapMessage(frames, this.#pattern.sender as PeerConnection)
  }

  #dequeue(): Buffer[] | undefined {
    const frames = this.#pattern.receive()
    if (this.#newest === "read") this.#newest = "unknown"
    if (frames === undefined) return undefined
    this.#counters.received++
    this.#host.work.onProgress(this.#pattern.sender?.pipe)
    void pace(frames[frames.length - 1].length)
    return frames
  }

  #receiveLater<T>(
    mapMessage: MessageMapper<T>,
    reader: Reader,
    signal: AbortSignal | undefined,
    timeout: number,
    caller: object | undefined,
  ): Promise<T> {
    if (!this.#host.traits.receives)
      return reject(errnoError("ENOTSUP", "this socket type cannot receive"))
    const task: Task<T> & {reader: Reader} = {
      caller,
      reader,
      attempt: () => this.#tryReceive(mapMessage, reader),
      failure: () => {
        reader.timeouts++
        return this.#failure(this.#pattern.receiveFailure())
      },
    }
    if (timeout === 0 && !this.#mayHaveUnread && !this.#mayBeStale) return reject(task.failure())
    const result = this.#receivers.add(task, timeout, signal)
    this.#mayReceive()
    return result
  }

  /** Something may have reached this machine that this thread has yet to read. */
  get #mayHaveUnread(): boolean {
    const mayReceiveNext = this.#pattern.receiveFailure() === "EAGAIN"
    return this.#catchUp.bytesRead > 0 && mayReceiveNext && !this.#catchUp.isFresh
  }

  /** With `conflate`: a newer message than ours may have reached this machine. */
  get #mayBeStale(): boolean {
    if (!this.#host.options.conflate || this.#newest === "read") return false
    if (this.#catchUp.bytesRead === 0 && this.#background === undefined) return false
    return this.#pattern.readable && !this.#catchUp.isFresh
  }

  /** While the pacer yields to the event loop, messages stay queued, which also pauses reading. */
  #mayReceive(): boolean {
    if (this.#receivers.size > 0 && this.#awaitsNewest()) return false
    const pause = currentPause()
    if (pause !== undefined && !this.#resumePending) {
      this.#resumePending = true
      void pause.then(() => {
        this.#resumePending = false
        this.serve()
      })
    }
    return pause === undefined
  }

  #awaitsNewest(): boolean {
    if (!this.#mayBeStale) return false
    if (this.#newest === "unknown") this.#catchUp.runAfterReading(this.#serveNewest.bind(this))
    this.#newest = "being read"
    return true
  }

  #serveNewest(): void {
    this.#newest = "read"
    this.#receivers.serveFirst()
    this.#host.wakeWaiters()
    nextTurn(() => {
      if (this.#newest === "read") this.#newest = "unknown"
    })
  }

  #failure(code: string): Error {
    return errnoError(code, code === "EFSM" ? undefined : this.#host.lastConnectError)
  }
}

async function resolveAfter<T>(pause: Promise<void>, result: T): Promise<T> {
  await pause
  return result
}

/** Paced, because a loop that retries at once would otherwise starve the I/O it is waiting for. */
async function reject(error: Error): Promise<never> {
  const pause = pace(0)
  if (pause !== undefined) await pause
  throw error
}
