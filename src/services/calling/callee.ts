import type {Ending, Pipe, PeerConnection} from "../../core/pipes/pipe.js"
import {costOf} from "../../core/pipes/receive-quota.js"
import {now} from "../../platform/node/clock.js"
import {EMPTY} from "../../util/bytes.js"
import {isTooLargeFor} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import {CallConnection} from "../call-connection.js"
import {encodeRequest, signalMessage, type Window} from "../call-frame.js"
import type {ServiceHost} from "../../core/host.js"
import type {Call} from "./call.js"
import type {Envelope} from "./request-options.js"

const ANY_WINDOW: Window = {messages: 0, bytes: 0}

/** A request as large as the real one, for checking its size. */
export function sampleOf(call: Call, envelope: Envelope): Frames {
  if (envelope !== "call") return untaggedRequest(call, envelope)
  return taggedRequest(call, 0, false, ANY_WINDOW)
}

function untaggedRequest({frames}: Call, envelope: Envelope): Frames {
  return envelope === "none" ? frames : [EMPTY, ...frames]
}

function taggedRequest(call: Call, id: number, asksGreeting: boolean, window: Window): Frames {
  const {expiresAt, settings} = call
  const frame = encodeRequest({
    id,
    timeLeft: expiresAt === Infinity ? Infinity : expiresAt - now(),
    asksGreeting,
    hasBody: settings.body !== undefined,
    credit: call.streams?.replies && window,
    labels: settings.labels,
  })
  return [frame, EMPTY, ...call.frames]
}

/** How many more requests one connection takes. */
class Ledger {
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
  connection: CallConnection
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
    this.connection = new CallConnection(connection)
  }

  /** Whether it may be given calls at all. */
  get isCandidate(): boolean {
    return this.pipe.state === "active" && this.connection.sender.acceptsCalls
  }

  get isGreeted(): boolean {
    return this.#ledger.window !== undefined
  }

  get owesLateReply(): boolean {
    return this.untagged !== undefined && !this.calls.has(this.untagged.id)
  }

  /**
   * A Router or Reply knows a client with no routing id by its connection, so it cannot reply once that
   * closes. A Dealer replies to whichever peer is connected.
   */
  get mayAnswerOnNextConnection(): boolean {
    return this.#host.options.routingId !== undefined || this.#peerType === "DEALER"
  }

  accepts(call: Call): boolean {
    const limits = this.connection.sender.extension?.limits
    if (limits === undefined || limits.frame === Infinity) return true
    return !isTooLargeFor(limits, sampleOf(call, this.#envelopeFor(call)))
  }

  hasRoomFor(call: Call): boolean {
    if (!this.connection.hasRoom) return false
    if (this.calls.size >= (this.#host.options.maxCallsPerPeer || Infinity)) return false
    if (this.untagged && this.#envelopeFor(call) !== "call") return false
    const {window, unstarted, unstartedBytes} = this.#ledger
    // With no call outstanding, one may always go. A lost request cannot then shut the window for good.
    if (window === undefined || this.calls.size === 0) return true
    return unstarted.size < window.messages && unstartedBytes < window.bytes
  }

  send(call: Call, id: number): void {
    const {pipe, strays, connection} = this
    const ledger = this.#ledger
    const envelope = this.#envelopeFor(call)
    call.attempt = {id, connection, pipe, place: connection.written, strays}
    call.streams?.moveTo(call.attempt)
    this.calls.set(id, call)
    this.#host.work.begin("replies", pipe)
    if (envelope !== "call") {
      this.untagged = {id, envelope}
      connection.write(untaggedRequest(call, envelope))
      return
    }
    const request = taggedRequest(call, id, !ledger.window, connection.streamWindow)
    if (ledger.window) ledger.hold(id, costOf(request))
    else ledger.lastUngreeted = id
    connection.write(request)
  }

  /** For what a peer could ask for without end: it is left out if that peer does not read. */
  answer(kind: "cancel" | "drained", id: number): void {
    if (this.isGreeted && this.connection.hasRoom) this.connection.write(signalMessage(kind, id))
  }

  /** Whether a request that found no room was sent before we knew how much there is. */
  wasSentBeforeHello(id: number): boolean {
    return this.#ledger.window !== undefined && id <= this.#ledger.lastUngreeted
  }

  /** Takes a call from the table, and returns it. */
  remove(id: number): Call | undefined {
    const call = this.calls.get(id)
    if (call === undefined) return undefined
    if (this.connection.sender.isRevoked) call.streams?.replies?.discard()
    call.streams?.moveTo(undefined)
    this.calls.delete(id)
    this.#host.work.end("replies", this.pipe)
    return call
  }

  /** The server has replied to a request or refused it, whether or not its call is still waiting. */
  onAnswered(id: number): Call | undefined {
    if (this.#ledger.window) this.#ledger.release(id)
    if (this.untagged?.id === id) this.untagged = undefined
    const call = this.remove(id)
    if (call === undefined) return undefined
    call.attempt = undefined
    this.#shedLateReply()
    return call
  }

  /** Tells the server, or else keeps its late reply from the next call. */
  giveUp(id: number): void {
    const {connection} = this
    const wasSentHere = this.remove(id)?.attempt?.place !== -1
    if (this.untagged?.id !== id) {
      const knowsCalls = this.isGreeted || connection.sender.serves
      if (wasSentHere && knowsCalls) connection.write(signalMessage("cancel", id))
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
      this.#ledger = Object.assign(new Ledger(), {lastUngreeted})
      return
    }
    if (ledger.window === undefined)
      for (const [id, call] of this.calls)
        if (call.attempt?.place !== -1 && id !== this.untagged?.id)
          ledger.hold(id, costOf(sampleOf(call, "call")))
    ledger.window = window
    for (const id of ledger.unstarted.keys()) {
      if (id > lastStarted) break
      ledger.release(id)
    }
  }

  onConnected(connection: PeerConnection): void {
    this.connection = new CallConnection(connection)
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
    const isUnseen = this.#peerType === "REP" || this.connection.sender.serves
    return isUnseen || options.correlate ? "call" : envelope
  }

  get #peerType(): string | undefined {
    return this.connection.sender.peer.socketType
  }
}
