import type {Ending, Pipe, PeerConnection} from "../../core/pipes/pipe.js"
import {costOf} from "../../core/pipes/receive-quota.js"
import {now} from "../../platform/node/clock.js"
import {EMPTY} from "../../util/bytes.js"
import {isTooLargeFor} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import {cancelMessage, encodeRequest, type Window} from "../call-frame.js"
import type {ServiceHost} from "../../core/host.js"
import type {Call} from "./call.js"
import type {Envelope} from "./request-options.js"

/** As large as real ones, for checking a request's size. */
export const SAMPLE_ENVELOPES = {
  call: [encodeRequest(0, 0, false), EMPTY],
  delimiter: [EMPTY],
  none: [],
}

/** What has gone to one connection, and how much more it takes. */
class Ledger {
  /** How many messages we have written to it. */
  written = 0
  /** It knows calls, and has said how many it holds. */
  window: Window | undefined
  /** The cost of each request that may still be in its queue, by id. Kept only with a `window`. */
  readonly unstarted = new Map<number, number>()
  unstartedBytes = 0
  /** The last request that was sent with no `window` known. */
  lastUngreeted = 0

  hold(id: number, cost: number): void {
    this.unstarted.set(id, cost)
    this.unstartedBytes += cost
  }

  release(id: number): void {
    this.unstartedBytes -= this.unstarted.get(id) ?? 0
    this.unstarted.delete(id)
  }
}

/** A peer, with the table of the calls that it has yet to answer. */
export class Callee {
  readonly pipe: Pipe
  /** The connection to which those calls were sent, or a later one of the same party. */
  connection: PeerConnection
  readonly calls = new Map<number, Call>()
  /**
   * The request whose reply has no call frame. There can be only one, and it stays when its call is
   * given up, or the late reply would answer the next.
   */
  untagged: {readonly id: number; readonly envelope: Envelope} | undefined
  /** How many messages it has sent that were no replies. */
  strays = 0

  readonly #host: ServiceHost
  #ledger = new Ledger()

  constructor(host: ServiceHost, connection: PeerConnection) {
    this.#host = host
    this.pipe = connection.pipe
    this.connection = connection
  }

  /** Whether it may be given calls at all. */
  get isCandidate(): boolean {
    return this.pipe.state === "active" && this.connection.acceptsCalls
  }

  get owesLateReply(): boolean {
    return this.untagged !== undefined && !this.calls.has(this.untagged.id)
  }

  /**
   * A Router or Reply knows a client with no routing id by its connection, so it cannot reply once that
   * closes. A Dealer replies to whichever peer is connected.
   */
  get mayAnswerOnNextConnection(): boolean {
    return (
      this.#host.options.routingId !== undefined || this.connection.peer.socketType === "DEALER"
    )
  }

  accepts(call: Call): boolean {
    const limits = this.connection.extension?.limits
    if (limits === undefined || limits.frame === Infinity) return true
    return !isTooLargeFor(limits, [...SAMPLE_ENVELOPES[this.#envelopeFor(call)], ...call.body])
  }

  hasRoomFor(call: Call): boolean {
    if (!this.pipe.hasRoomOnConnection) return false
    if (this.untagged && this.#envelopeFor(call) !== "call") return false
    const {window, unstarted, unstartedBytes} = this.#ledger
    // With no call outstanding, one may always go. A lost request cannot then shut the window for good.
    if (window === undefined || this.calls.size === 0) return true
    return unstarted.size < window.messages && unstartedBytes < window.bytes
  }

  send(call: Call, id: number): void {
    const {pipe, strays} = this
    const ledger = this.#ledger
    const envelope = this.#envelopeFor(call)
    call.attempt = {id, pipe, place: ledger.written, strays}
    this.calls.set(id, call)
    this.#host.work.begin("replies", pipe)
    if (envelope !== "call") {
      this.untagged = {id, envelope}
      this.#write([...SAMPLE_ENVELOPES[envelope], ...call.body])
      return
    }
    const timeLeft = call.expiresAt === Infinity ? Infinity : call.expiresAt - now()
    if (ledger.window) ledger.hold(id, this.#costOf(call))
    else ledger.lastUngreeted = id
    this.#write([encodeRequest(id, timeLeft, !ledger.window), EMPTY, ...call.body])
  }

  /** Whether a request that found no room was sent before we knew how much there is. */
  wasSentBeforeHello(id: number): boolean {
    return this.#ledger.window !== undefined && id <= this.#ledger.lastUngreeted
  }

  /** Takes a call from the table, and returns it. */
  remove(id: number): Call | undefined {
    const call = this.calls.get(id)
    if (call === undefined) return undefined
    this.calls.delete(id)
    this.#host.work.end("replies", this.pipe)
    return call
  }

  /** The server has replied to a request or refused it, whether or not its call is still waiting. */
  onAnswered(id: number): Call | undefined {
    if (this.#ledger.window) this.#ledger.release(id)
    if (this.untagged?.id === id) this.untagged = undefined
    const call = this.remove(id)
    if (call) this.#shedLateReply()
    return call
  }

  /** Tells the server, or else keeps its late reply from the next call. */
  giveUp(id: number): void {
    const {pipe} = this
    const wasSentHere = this.remove(id)?.attempt?.place !== -1
    if (this.untagged?.id !== id) {
      const knowsCalls = this.#ledger.window !== undefined || this.connection.serves
      if (pipe.isConnected && wasSentHere && knowsCalls) this.#write(cancelMessage(id))
    } else if (!wasSentHere) {
      this.untagged = undefined
    }
    this.#shedLateReply()
  }

  /** A Request has given up what it sent with `send`, and is about to make this call. */
  expectLateReply(call: Call): void {
    if (this.#envelopeFor(call) === "call") return
    this.untagged = {id: 0, envelope: "delimiter"}
    this.#shedLateReply()
  }

  /** An empty window withdraws the hello. */
  onHello(lastStarted: number, window: Window): void {
    const ledger = this.#ledger
    if (window.messages === 0) {
      const lastUngreeted = [...this.calls.keys()].at(-1) ?? 0
      this.#ledger = Object.assign(new Ledger(), {written: ledger.written, lastUngreeted})
      return
    }
    if (ledger.window === undefined)
      for (const [id, call] of this.calls)
        if (call.attempt?.place !== -1 && id !== this.untagged?.id)
          ledger.hold(id, this.#costOf(call))
    ledger.window = window
    for (const id of ledger.unstarted.keys()) {
      if (id > lastStarted) break
      ledger.release(id)
    }
  }

  onConnected(connection: PeerConnection): void {
    this.connection = connection
    this.#ledger = new Ledger()
  }

  /** Returns the ids of the calls that never left. */
  onDisconnected({sent}: Ending): number[] {
    const unsent: number[] = []
    for (const [id, {attempt}] of this.calls) {
      if (attempt && attempt.place >= sent) unsent.push(id)
      else if (attempt) attempt.place = -1
    }
    if (this.owesLateReply) this.untagged = undefined
    return unsent
  }

  /** Replaces the connection, if that would lose a late reply and no other. */
  #shedLateReply(): void {
    const isAlone = this.owesLateReply && this.calls.size === 0
    if (isAlone && this.pipe.setup.dials && !this.mayAnswerOnNextConnection) this.pipe.reconnect()
  }

  /** A Request adds the call frame only where no program that reads by hand would be surprised by it. */
  #envelopeFor({settings: {envelope}}: Call): Envelope {
    const {traits, options} = this.#host
    if (envelope === "call" || traits.name !== "REQ") return envelope
    const isUnseen = this.connection.peer.socketType === "REP" || this.connection.serves
    return isUnseen || options.correlate ? "call" : envelope
  }

  #costOf({body}: Call): number {
    return costOf(SAMPLE_ENVELOPES.call) + costOf(body)
  }

  #write(frames: Frames): void {
    this.#ledger.written++
    this.pipe.writeToConnection(frames)
  }
}
