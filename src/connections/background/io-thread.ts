import {MessageChannel, type MessagePort, type Worker} from "node:worker_threads"
import {now, inMicrotask} from "../../platform/node/clock.js"
import {atExit} from "../../platform/node/exit.js"
import {assertCanOpenFiles, IS_NODE} from "../../platform/node/host.js"
import {ThreadMarker} from "../../platform/node/thread-marker.js"
import {debugLog} from "../../platform/node/host.js"
import {raise, warn} from "../../platform/warnings.js"
import {type ErrnoError, errnoError} from "../../util/errors.js"
import {createThreadQueue, QueueReader, QueueWriter} from "./thread-queue.js"
import {ioThreadProgram} from "#io-thread-program"
import {
  type Answer,
  type DebugReport,
  type FatalError,
  type Invocation,
  type Orders,
  perform,
  type Reports,
  type Setup,
  type WarningReport,
} from "./protocol.js"
import {startWorker} from "./start-worker.js"

/** How often a blocking wait for an answer checks that the thread is still alive. */
const LIVENESS_CHECK_INTERVAL = 200
/** No order takes this long. It is for a thread that never started, or whose end we cannot see. */
const ANSWER_TIMEOUT = 60_000

/** For its event loop, with some to spare. */
const DESCRIPTORS_TO_START = 8

/** A socket, as the I/O thread's reports reach it. */
export interface ThreadClient {
  readonly reports: Reports
  /** Called after a batch of reports or messages. */
  wakeWaiters(): void
  onThreadDied(error: Error): void
}

export interface PipeReceiver {
  readonly client: ThreadClient
  onMessage(frames: Uint8Array[]): void
}

type Result<M extends keyof Orders> = Awaited<ReturnType<Orders[M]>>

let running: IoThread | undefined

/** The sockets' handle on the I/O thread, which all background sockets of this thread share. */
export class IoThread {
  readonly pipes = new Map<number, PipeReceiver>()
  readonly queue: QueueWriter
  /** Why it is no longer running. */
  fatalError: ErrnoError | undefined

  readonly #worker: Worker
  readonly #port: MessagePort
  readonly #reader: QueueReader
  readonly #marker: ThreadMarker | undefined
  readonly #clients = new Map<number, ThreadClient>()
  readonly #calls = new Map<number, (answer: Omit<Answer, "callId">) => void>()
  readonly #unsettled = new Set<ThreadClient>()
  #cancelExitAction: (() => void) | undefined
  #lastId = 0
  #hasAnswered = false

  /** Starts it at its first use, and again if it has died. */
  static get(): IoThread {
    if (!IS_NODE || typeof SharedArrayBuffer === "undefined") {
      throw errnoError(
        "ENOTSUP",
        undefined,
        "Operation not supported: background needs Node's worker threads and SharedArrayBuffer",
      )
    }
    if (running && !running.fatalError) return running
    // A thread that fails to start says so only through the event loop, which `askSync` blocks.
    assertCanOpenFiles(DESCRIPTORS_TO_START)
    return (running = new IoThread())
  }

  private constructor() {
    const {source, requireFrom} = ioThreadProgram()
    const {port1, port2: port} = new MessageChannel()
    const [orders, reports, markerName] = [
      createThreadQueue(),
      createThreadQueue(),
      `io.${Math.random()}`,
    ]
    this.#worker = startWorker(source, {
      eval: true,
      name: "purezmq",
      workerData: {port, orders, reports, markerName, requireFrom} satisfies Setup,
      transferList: [port],
    })
    this.#worker.on("error", this.#die.bind(this)).on("exit", code => {
      this.#die(new Error(`it exited with code ${code}`))
    })
    this.#worker.unref()
    this.#port = port1
    this.#marker = ThreadMarker.works ? new ThreadMarker(markerName) : undefined
    this.queue = new QueueWriter(port1, orders)
    const recipient = {onMessage: this.#onMessage.bind(this), onControl: this.#onControl.bind(this)}
    this.#reader = new QueueReader(port1, reports, recipient, this.#wakeWaiters.bind(this))
    port1.unref()
  }

  /** Returns the socket's number. */
  register(client: ThreadClient): number {
    if (this.#clients.size === 0) this.#cancelExitAction = atExit(this.flushBeforeExit.bind(this))
    this.#clients.set(++this.#lastId, client)
    return this.#lastId
  }

  unregister(socket: number): void {
    this.tell(socket, "unregister")
    if (this.#clients.delete(socket) && this.#clients.size === 0) this.#cancelExitAction?.()
  }

  /** Handles the pending reports and messages of all sockets. */
  readReports(): void {
    if (!this.#reader.hasUnread) return
    this.#reader.read()
    this.#wakeWaiters()
  }

  tell<M extends keyof Orders>(
    socket: number,
    method: M,
    ...parameters: Parameters<Orders[M]>
  ): void {
    if (this.#clients.has(socket))
      this.queue.writeControl({socket, method, parameters} satisfies Invocation)
  }

  ask<M extends keyof Orders>(
    socket: number,
    method: M,
    ...parameters: Parameters<Orders[M]>
  ): Promise<Result<M>> {
    return new Promise((resolve, reject) => {
      this.call({socket, method, parameters}, ({result, error}) => {
        if (error) reject(error)
        else resolve(result as Result<M>)
      })
    })
  }

  /**
   * Blocks until the answer, and every report that the order caused, has been read. Waiting calls
   * are served in a later microtask, so that the caller can finish first.
   */
  askSync<M extends keyof Orders>(
    socket: number,
    method: M,
    ...parameters: Parameters<Orders[M]>
  ): Result<M> {
    // This would deadlock: the answer cannot be read until the current report has been handled.
    if (this.#reader.isReading)
      throw new Error(`The order "${method}" was given from within a report`)
    const received: Array<Omit<Answer, "callId">> = []
    this.call({socket, method, parameters}, answer => received.push(answer))
    const limit = now() + ANSWER_TIMEOUT
    while (received.length === 0) {
      if (this.#reader.waitForPosted(LIVENESS_CHECK_INTERVAL)) this.#reader.read()
      else if (this.#hasAnswered && this.#marker?.hasOtherMembers === false)
        this.#die(new Error("it has gone"))
      else if (now() > limit) this.#die(new Error("it has stopped answering"))
    }
    inMicrotask(this.#wakeWaiters.bind(this))
    const [{result, error}] = received
    if (error) throw error
    return result as Result<M>
  }

  /** As the process exits: waits until the thread has written what it can. */
  flushBeforeExit(): void {
    const socket = this.#clients.keys().next().value
    try {
      if (socket !== undefined) this.askSync(socket, "exit")
    } catch {
      // The thread has died, and its sockets have been told.
    }
  }

  /** `onAnswer` runs in its place among the reports. */
  call(order: Invocation, onAnswer: (answer: Omit<Answer, "callId">) => void): void {
    if (!this.#clients.has(order.socket)) {
      onAnswer({error: this.fatalError ?? errnoError("EBADF")})
      return
    }
    this.#calls.set(++this.#lastId, onAnswer)
    this.queue.writeControl({...order, call: this.#lastId} satisfies Invocation)
  }

  #onMessage(pipe: number, frames: Uint8Array[]): void {
    const receiver = this.pipes.get(pipe)
    if (receiver === undefined) return
    receiver.onMessage(frames)
    this.#unsettled.add(receiver.client)
  }

  #onControl(value: unknown): void {
    const payload = value as Invocation | Answer | WarningReport | DebugReport | FatalError
    if ("fatalError" in payload) {
      this.#die(payload.fatalError)
    } else if ("warning" in payload) {
      raise(payload.warning)
    } else if ("debugLine" in payload) {
      debugLog?.(payload.debugLine)
    } else if ("callId" in payload) {
      this.#hasAnswered = true
      this.#calls.get(payload.callId)?.(payload)
      this.#calls.delete(payload.callId)
    } else {
      const client = this.#clients.get(payload.socket)
      if (client === undefined) return
      perform(client.reports, payload)
      this.#unsettled.add(client)
    }
  }

  #wakeWaiters(): void {
    for (const client of this.#unsettled) {
      this.#unsettled.delete(client)
      client.wakeWaiters()
    }
  }

  #die(cause: Error): void {
    if (this.fatalError !== undefined) return
    const problem = new Error(`the I/O thread has died: ${cause.message}`, {cause})
    const error = (this.fatalError = errnoError("EIO", problem))
    const clients = [...this.#clients.values()]
    this.#clients.clear()
    this.pipes.clear()
    this.#cancelExitAction?.()
    this.#marker?.leave()
    this.#port.close()
    void this.#worker.terminate()
    for (const onAnswer of this.#calls.values()) onAnswer({error})
    this.#calls.clear()
    if (clients.length > 0)
      warn(
        "PUREZMQ_IO_THREAD_DIED",
        `The background sockets are closed, because ${problem.message}`,
      )
    for (const client of clients) client.onThreadDied(error)
  }
}
