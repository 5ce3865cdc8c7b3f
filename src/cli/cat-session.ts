import {once} from "node:events"
import {setTimeout as delay} from "node:timers/promises"
import type * as zmq from "../index.js"
import {codeOf, describe, EXIT, Failure} from "./exit.js"
import {type Format, formatLine, parseLine, splitLines} from "./lines.js"
import {withFlagNames} from "./flag-names.js"
import {waitingFor} from "./waiting.js"

export type Messaging = zmq.Socket & zmq.Readable & zmq.Writable

export interface Settings {
  readonly type: string
  readonly format: Format
  readonly count: number | undefined
  readonly timeout: number | undefined
  readonly echo: boolean
  readonly binds: boolean
}

/** When its input has ended, a two-way client waits this long for one more message. */
const QUIET_PERIOD = 1000
/** A full publisher or router refuses a message, and gives no signal when it has room again. */
const RETRY_INTERVAL = 2
const FIRST_SUBSCRIPTION = "a subscription: lines sent before the first would go nowhere"

/** What `cat` does with its socket: moves lines and messages, and knows when it has finished. */
export class CatSession {
  readonly #socket: Messaging
  readonly #settings: Settings
  #received = 0
  #lineNumber = 0

  constructor(socket: Messaging, settings: Settings) {
    this.#socket = socket
    this.#settings = settings
    const {type, timeout = -1} = settings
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
      const reason = cause ? `: ${withFlagNames(describe(cause))}` : ""
      throw new Failure(EXIT.unreachable, `timed out${reason}`)
    }
    // These may have dropped a peer's malformed message, or an echo for one that has left.
    const dropsInput =
      ["req", "rep", "pull", "sub"].includes(this.#settings.type) || this.#settings.echo
    const lost = dropsInput ? 0 : socket.stats.dropped
    socket.close()
    // Closing drops unread incoming messages, which do not count as undelivered.
    const unread = socket.stats.dropped - lost
    // What it would reject for is counted.
    await socket.shutdown().catch(() => undefined)
    const undelivered = socket.stats.dropped - unread
    if (undelivered > 0)
      throw new Failure(EXIT.unreachable, `${undelivered} messages were not delivered`)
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
        for await (const frames of input) {
          await this.#printOne()
          await this.#send(frames)
          if (this.#received === count) break
        }
        return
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

  async *#input(): AsyncGenerator<Buffer[]> {
    for await (const line of splitLines(process.stdin)) {
      this.#lineNumber++
      let frames
      try {
        frames = parseLine(line, this.#settings.format)
      } catch (error) {
        throw this.#badLine(describe(error))
      }
      if (this.#settings.type === "router" && frames.length < 2) {
        throw this.#badLine(
          "a router's line is a routing id, a tab and a message, in --format escaped or hex",
        )
      }
      yield frames
    }
  }

  #badLine(problem: string): Failure {
    return new Failure(EXIT.failed, `line ${this.#lineNumber} of the input: ${problem}`)
  }

  async #sendAll(input: AsyncIterable<Buffer[]>): Promise<void> {
    for await (const frames of input) await this.#send(frames)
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
        return
      } catch (error) {
        if (codeOf(error) === "EHOSTUNREACH" && this.#settings.echo) return
        if (codeOf(error) === "EHOSTUNREACH")
          throw this.#badLine(`no peer of this ${type} has that routing id`)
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
    const line = formatLine(frames, this.#settings.format, process.stdout.isTTY)
    if (!process.stdout.write(line)) await once(process.stdout, "drain")
    return frames
  }

  async #untilQuiet(): Promise<void> {
    for (let before = -1; before !== this.#received || process.stdout.writableNeedDrain;) {
      before = this.#received
      await delay(Math.min(QUIET_PERIOD, (this.#settings.timeout ?? Infinity) / 2))
    }
  }
}
