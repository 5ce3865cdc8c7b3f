import {setTimeout as delay} from "node:timers/promises"
import type * as zmq from "../index.js"
import {codeOf, describe, EXIT, Failure, warn} from "./exit.js"
import {LineReader} from "./line-reader.js"
import {type Format, LinePrinter} from "./lines.js"
import {waitingFor} from "./waiting.js"

export type Messaging = zmq.Socket & zmq.Readable & zmq.Writable

export interface Settings {
  readonly type: string
  readonly format: Format
  readonly count: number | undefined
  readonly timeout: number | undefined
  readonly echo: boolean
  readonly expectsReplies: boolean
  readonly binds: boolean
}

/** When its input has ended, a two-way client waits this long for one more message. */
const QUIET_PERIOD = 1000
/** And this long for a reply that is due, unless there is a --timeout. */
const REPLY_PERIOD = 5000
/** A full publisher or router refuses a message, and gives no signal when it has room again. */
const RETRY_INTERVAL = 2
const FIRST_SUBSCRIPTION = "a subscription: lines sent before the first would go nowhere"

/** What `cat` does with its socket: moves lines and messages, and knows when it has finished. */
export class CatSession {
  readonly #socket: Messaging
  readonly #settings: Settings
  readonly #reader: LineReader
  readonly #printer: LinePrinter
  #received = 0
  #isPrinting = false
  #isSending = false
  #sent = 0
  #unanswered = 0
  #lostReplies = 0

  constructor(socket: Messaging, settings: Settings) {
    this.#socket = socket
    this.#settings = settings
    const {type, format, timeout = -1} = settings
    this.#reader = new LineReader(format)
    this.#printer = new LinePrinter(format, process.stdout.isTTY)
    if (type !== "push") socket.receiveTimeout = timeout
    if (type !== "pull" && type !== "sub") socket.sendTimeout = timeout
  }

  async run(): Promise<void> {
    const socket = this.#socket
    try {
      await this.#converse()
    } catch (error) {
      // The lines before a bad one are still delivered.
      if (error instanceof Failure && error.exitCode === EXIT.failed)
        await socket.shutdown().catch(() => undefined)
      if (codeOf(error) !== "EAGAIN") throw error
      const {cause} = error as Error
      const reason = cause ? `: ${describe(cause)}` : ""
      throw new Failure(EXIT.unreachable, `timed out${reason}`)
    }
    if (this.#isSending)
      throw new Failure(
        EXIT.failed,
        `--count was reached with input unsent, after ${this.#sent} lines`,
      )
    const {type, echo} = this.#settings
    const {dropped} = socket.stats
    // These may have dropped a peer's malformed message, or an echo for one that has left.
    const lost = ["req", "rep", "sub"].includes(type) || echo ? this.#lostReplies : dropped
    socket.close()
    const afterClose = socket.stats.dropped
    // Other subscribers have their own copies.
    if (afterClose > dropped && !["sub", "xsub", "xpub"].includes(type))
      warn(`at least ${afterClose - dropped} more messages had arrived, and are discarded`)
    // What it would reject for is counted.
    await socket.shutdown().catch(() => undefined)
    const undelivered = lost + socket.stats.dropped - afterClose
    if (undelivered > 0)
      throw new Failure(EXIT.unreachable, `${undelivered} messages were not delivered`)
    if (this.#unanswered > 0) {
      const problem = `${this.#unanswered} of ${this.#sent} lines got no reply in time`
      throw new Failure(EXIT.unreachable, `${problem}: give a longer --timeout, or --no-reply`)
    }
  }

  async #converse(): Promise<void> {
    const {type, echo, count, binds} = this.#settings
    const input = this.#input()
    if (echo) return this.#print(frames => this.#send(frames))
    switch (type) {
      case "pull":
      case "sub":
        return this.#print()
      case "push":
        return this.#sendAll(input)
      case "pub":
        // Lines sent before the first subscription would go nowhere.
        await waitingFor(FIRST_SUBSCRIPTION, this.#socket.receive())
        return this.#sendAll(input)
      case "req":
        for await (const frames of input) {
          await this.#send(frames)
          await this.#printOne()
          if (this.#received === count) break
        }
        return
      case "rep":
        return this.#reply(input)
      default: {
        if (type === "xpub") await waitingFor(FIRST_SUBSCRIPTION, this.#printOne())
        const [printing, sending] = [this.#print(), this.#sendAll(input)]
        const staysOpen = binds || count !== undefined
        await (staysOpen
          ? Promise.race([printing, sending.then(() => printing)])
          : Promise.race([printing, sending.then(() => this.#untilQuiet())]))
      }
    }
  }

  async #reply(input: AsyncIterator<Buffer[], undefined>): Promise<void> {
    const socket = this.#socket
    while (this.#received !== this.#settings.count) {
      // Both at once: a request is shown before its reply is typed, and the input may end before one comes.
      const [request, line] = [this.#printOne(), input.next()]
      await Promise.race([request, line])
      const {done, value} = await line
      if (done && this.#received === this.#sent) return
      await request
      if (done) throw new Failure(EXIT.failed, "the input ended, and the last request has no reply")
      // A reply to a client that has left is dropped at once.
      const {dropped} = socket.stats
      await this.#send(value)
      this.#lostReplies += socket.stats.dropped - dropped
    }
  }

  async *#input(): AsyncGenerator<Buffer[], undefined> {
    for await (const frames of this.#reader.messages(process.stdin)) {
      if (this.#settings.type === "router" && frames.length < 2) {
        throw this.#reader.badLine(
          "a router's line is a routing id, a tab and a message, in --format escaped or hex",
        )
      }
      yield frames
    }
  }

  async #sendAll(input: AsyncIterable<Buffer[]>): Promise<void> {
    for await (const frames of input) {
      this.#isSending = true
      await this.#send(frames)
      this.#isSending = false
    }
  }

  async #send(frames: Buffer[]): Promise<void> {
    const socket = this.#socket
    const {timeout = Infinity, type} = this.#settings
    const deadline = performance.now() + timeout
    // Once the socket is closed and lingering, nothing would report a refused handshake.
    if (socket.stats.sent === 0) await this.#waitForPeer()
    for (;;) {
      try {
        await socket.send(frames)
        this.#sent++
        return
      } catch (error) {
        if (codeOf(error) === "EHOSTUNREACH" && this.#settings.echo) return
        if (codeOf(error) === "EHOSTUNREACH")
          throw this.#reader.badLine(`no peer of this ${type} has that routing id`)
        if (codeOf(error) === "EMSGSIZE" && !this.#settings.echo)
          throw this.#reader.badLine(describe(error))
        if (codeOf(error) !== "EAGAIN" || socket.closed || performance.now() >= deadline)
          throw error
        await delay(RETRY_INTERVAL)
      }
    }
  }

  async #waitForPeer(): Promise<void> {
    const {timeout} = this.#settings
    if (this.#received > 0) return
    const signal = timeout === undefined ? undefined : AbortSignal.timeout(timeout)
    await this.#socket.waitForPeers(1, {signal}).catch((error: unknown) => {
      throw signal?.aborted ? new Failure(EXIT.unreachable, "timed out waiting for a peer") : error
    })
  }

  async #print(then?: (frames: Buffer[]) => Promise<void>): Promise<void> {
    while (this.#received !== this.#settings.count) {
      const frames = await this.#printOne()
      await then?.(frames)
    }
  }

  async #printOne(): Promise<Buffer[]> {
    const frames = await this.#socket.receive()
    this.#received++
    this.#isPrinting = true
    await this.#printer.print(frames)
    this.#isPrinting = false
    return frames
  }

  async #untilQuiet(): Promise<void> {
    const {timeout, expectsReplies} = this.#settings
    const period = Math.min(QUIET_PERIOD, (timeout ?? Infinity) / 2)
    for (let silence = 0; silence < (timeout ?? REPLY_PERIOD) && !this.#socket.closed;) {
      const before = this.#received
      await delay(period)
      silence = before === this.#received && !this.#isPrinting ? silence + period : 0
      this.#unanswered = expectsReplies ? this.#sent - this.#received : 0
      if (silence > 0 && this.#unanswered <= 0) return
    }
  }
}
