import {MessageChannel, type MessagePort, type Worker} from "node:worker_threads"
import {now, soon} from "../runtime/clock.js"
import {atExit} from "../runtime/exit.js"
import {IS_NODE} from "../runtime/host.js"
import {ThreadMarker} from "../runtime/thread-marker.js"
import {warn, warnOnce} from "../runtime/warnings.js"
import {type ErrnoError, errnoError} from "../util/errors.js"
import {createThreadQueue, QueueReader, QueueWriter} from "./thread-queue.js"
import {ioThreadProgram} from "#io-thread-program"
import {
  type Answer,
  type FatalError,
  type Invocation,
  type Orders,
  perform,
  type Reports,
  type Setup,
  type Warning,
} from "./protocol.js"
import {startWorker} from "./start-worker.js"

/** While we wait for an answer, this often we look whether the thread is still there. */
const PULSE_INTERVAL = 200
/** No order takes this long. It is for a thread that never started, or whose end we cannot see. */
const ANSWER_LIMIT = 60_000

/** A socket, as the I/O thread's reports reach it. */
export interface ThreadClient {
  readonly reports: Reports
  /** Follows a run of reports or messages. */
  settle(): void
  onThreadDied(error: Error): void
}

export interface PipeEnd {
  readonly client: ThreadClient
  arrive(frames: Uint8Array[]): void
}

type Result<M extends keyof Orders> = Awaited<ReturnType<Orders[M]>>

let running: IoThread | undefined

/** The one I/O thread behind all the background sockets of this thread, seen from theirs. */
export class IoThread {
  readonly pipes = new Map<number, PipeEnd>()
  readonly queue: QueueWriter
  /** Why it is no longer running. */
  fatalError: ErrnoError | undefined

  readonly #worker: Worker
  readonly #port: MessagePort
  readonly #reader: QueueReader
  readonly #mark: ThreadMarker | undefined
  readonly #clients = new Map<number, ThreadClient>()
  readonly #calls = new Map<number, (answer: Omit<Answer, "answers">) => void>()
  readonly #unsettled = new Set<ThreadClient>()
  readonly #cancelExitAction = atExit(this.flushBeforeExit.bind(this))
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
    return running === undefined || running.fatalError ? (running = new IoThread()) : running
  }

  private constructor() {
    const {source, requireFrom} = ioThreadProgram()
    const {port1, port2: port} = new MessageChannel()
    const [orders, reports, mark] = [
      createThreadQueue(),
      createThreadQueue(),
      `io.${Math.random()}`,
    ]
    this.#worker = startWorker(source, {
      eval: true,
      name: "purezmq",
      workerData: {port, orders, reports, mark, requireFrom} satisfies Setup,
      transferList: [port],
    })
    this.#worker.on("error", this.#die.bind(this)).on("exit", code => {
      this.#die(new Error(`it exited with code ${code}`))
    })
    this.#worker.unref()
    this.#port = port1
    this.#mark = ThreadMarker.works ? new ThreadMarker(mark) : undefined
    this.queue = new QueueWriter(port1, orders)
    const recipient = {onMessage: this.#onMessage.bind(this), onControl: this.#onControl.bind(this)}
    this.#reader = new QueueReader(port1, reports, recipient, this.#settle.bind(this))
    port1.unref()
  }

  /** Returns the socket's number. */
  register(client: ThreadClient): number {
    this.#clients.set(++this.#lastId, client)
    return this.#lastId
  }

  dismiss(socket: number): void {
    this.tell(socket, "dismiss")
    this.#clients.delete(socket)
  }

  /** Takes in what the thread has left for all our sockets. */
  readReports(): void {
    if (!this.#reader.hasUnread) return
    this.#reader.read()
    this.#settle()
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
      this.#call({socket, method, parameters}, ({result, error}) => {
        if (error) reject(error)
        else resolve(result as Result<M>)
      })
    })
  }

  /**
   * Blocks until the answer has come, and with it all that the order brought about. Waiting calls
   * are served only afterwards, so that the caller can finish what it is doing.
   */
  askSync<M extends keyof Orders>(
    socket: number,
    method: M,
    ...parameters: Parameters<Orders[M]>
  ): Result<M> {
    // Its answer could not be read before the report that is being read has been dealt with.
    if (this.#reader.isReading)
      throw new Error(`The order "${method}" was given from within a report`)
    const answers: Array<Omit<Answer, "answers">> = []
    this.#call({socket, method, parameters}, answer => answers.push(answer))
    const limit = now() + ANSWER_LIMIT
    while (answers.length === 0) {
      if (this.#reader.waitForPosted(PULSE_INTERVAL)) this.#reader.read()
      else if (this.#hasAnswered && this.#mark?.hasOtherMembers === false)
        this.#die(new Error("it has gone"))
      else if (now() > limit) this.#die(new Error("it has stopped answering"))
    }
    soon(this.#settle.bind(this))
    const [{result, error}] = answers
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

  #call(order: Invocation, onAnswer: (answer: Omit<Answer, "answers">) => void): void {
    if (!this.#clients.has(order.socket)) {
      onAnswer({error: this.fatalError ?? errnoError("EBADF")})
      return
    }
    this.#calls.set(++this.#lastId, onAnswer)
    this.queue.writeControl({...order, call: this.#lastId} satisfies Invocation)
  }

  #onMessage(pipe: number, frames: Uint8Array[]): void {
    const end = this.pipes.get(pipe)
    if (end === undefined) return
    end.arrive(frames)
    this.#unsettled.add(end.client)
  }

  #onControl(unknown: unknown): void {
    const note = unknown as Invocation | Answer | Warning | FatalError
    if ("fatalError" in note) {
      this.#die(note.fatalError)
    } else if ("warning" in note) {
      warnOnce(note.warning, note.message)
    } else if ("answers" in note) {
      this.#hasAnswered = true
      this.#calls.get(note.answers)?.(note)
      this.#calls.delete(note.answers)
    } else {
      const client = this.#clients.get(note.socket)
      if (client === undefined) return
      perform(client.reports, note)
      this.#unsettled.add(client)
    }
  }

  #settle(): void {
    for (const client of this.#unsettled) {
      this.#unsettled.delete(client)
      client.settle()
    }
  }

  #die(cause: Error): void {
    if (this.fatalError !== undefined) return
    const problem = new Error(`the I/O thread has died: ${cause.message}`, {cause})
    const error = (this.fatalError = errnoError("EIO", problem))
    const clients = [...this.#clients.values()]
    this.#clients.clear()
    this.pipes.clear()
    this.#cancelExitAction()
    this.#mark?.leave()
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
