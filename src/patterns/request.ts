import type {Pipe, Sender} from "../pipes/pipe.js"
import type {Work} from "../pipes/work.js"
import {EMPTY} from "../util/bytes.js"
import {callNumberOf, isTooLargeFor, tooLargeForPeer} from "../zmtp/extension.js"
import type {Frames} from "../zmtp/frame.js"
import {DealerPattern} from "./dealer.js"

const DELIMITER = [EMPTY]
const ID_SIZE = 4

/** Sends a request, and then accepts one reply, from the peer that was asked. */
export class RequestPattern extends DealerPattern {
  /** Set by `request`, for as long as what is sent is one of its calls. */
  isCalling = false
  /** Set from a request until its reply has been received. */
  #awaitedPipe: Pipe | undefined
  /** The frames that the reply has to start with. */
  #envelope: Buffer[] = DELIMITER
  #answered = false
  #isCall = false
  readonly #connected = new Set<Pipe>()
  /** The outstanding request, while it is on its way from one pipe's queue to another's. */
  #movingRequest: Frames | undefined
  #serial = Math.floor(Math.random() * 2 ** 32)
  /** A late reply may still come, even on a new connection. Only a request id can tell it apart. */
  #expectsLateReplies = false

  /** The pipe from which a reply has yet to be received. */
  get awaitedPipe(): Pipe | undefined {
    return this.#awaitedPipe
  }

  override get writable(): boolean {
    return this.#maySend && super.writable
  }

  override send(frames: Frames): boolean {
    const pipe = this.#maySend ? this.outgoing.take() : undefined
    if (pipe === undefined) return false
    const limits = this.isCalling && this.#connected.has(pipe) && pipe.sender?.extension?.limits
    if (limits && limits.frame < Infinity && isTooLargeFor(limits, this.onTheWire(frames)))
      throw tooLargeForPeer()
    if (this.#answered) this.incoming.discard()
    this.#envelope = this.#needsId ? [this.#nextId(), EMPTY] : DELIMITER
    this.#awaitedPipe = pipe
    this.#answered = false
    this.#isCall = this.isCalling
    this.#movingRequest = undefined
    this.#write([...this.#envelope, ...frames], pipe)
    return true
  }

  override connected({pipe}: Sender): void {
    this.#connected.add(pipe)
    this.onRoom(pipe)
  }

  /** With `background`, an accepted connection's pipe is reported just before its peer's limits. */
  override onRoom(pipe: Pipe): void {
    if (pipe.setup.dials || this.#connected.has(pipe)) super.onRoom(pipe)
  }

  override disconnected({pipe}: Sender): void {
    this.#connected.delete(pipe)
  }

  override detach(pipe: Pipe): void {
    this.#connected.delete(pipe)
    super.detach(pipe)
  }

  override takeBack(messages: Frames[], from: Pipe): void {
    if (from === this.#awaitedPipe) this.#movingRequest = messages.at(-1)
    super.takeBack(messages, from)
  }

  override workLeft(pipe?: Pipe): Work | undefined {
    const awaited = this.#awaitedPipe
    const isAwaited =
      awaited !== undefined && this.#connected.has(awaited) && (pipe ?? awaited) === awaited
    return isAwaited ? "calls with no reply" : super.workLeft(pipe)
  }

  /** Whether this is the call that has yet to be answered. */
  awaitsCall(pipe: Pipe, call: number): boolean {
    return pipe === this.#awaitedPipe && !this.#answered && call === this.#callNumber
  }

  override onTheWire(frames: Frames): Frames {
    return this.#needsId ? [Buffer.alloc(ID_SIZE), EMPTY, ...frames] : [EMPTY, ...frames]
  }

  override sendFailure(): string {
    return this.#maySend ? "EAGAIN" : "EFSM"
  }

  override deliver(frames: Buffer[], sender: Sender): void {
    const envelope = this.#envelope
    const isReply =
      sender.pipe === this.#awaitedPipe && !this.#answered && hasEnvelope(envelope, frames)
    this.#answered ||= isReply
    this.deliverIf(isReply, frames.slice(envelope.length), sender)
  }

  override receive(): Buffer[] | undefined {
    const frames = super.receive()
    if (frames !== undefined) this.#awaitedPipe = undefined
    return frames
  }

  override receiveFailure(): string {
    return this.#awaitedPipe === undefined ? "EFSM" : "EAGAIN"
  }

  /**
   * Gives up on the outstanding request, so that its reply is not taken for that of a later one. A
   * request id would ensure that, but many Routers expect the plain envelope. So it reconnects
   * instead, whenever a new connection is sure to get a new routing id.
   */
  override abandon(): void {
    const pipe = this.#awaitedPipe
    this.#awaitedPipe = undefined
    this.incoming.discard()
    if (pipe === undefined || this.#answered) return
    if (this.#movingRequest) {
      this.#movingRequest = undefined
      this.discardTakenBack()
      return
    }
    const isTagged = this.#envelope !== DELIMITER
    // Over inproc the peer can be a Dealer, whose replies go to whoever is there.
    const isAnonymous =
      this.options.routingId === undefined && pipe.sender?.peer.socketType !== "DEALER"
    const mayRedial = !isTagged && isAnonymous
    if (!pipe.reset(mayRedial, this.#callNumber) && !isTagged) this.#expectsLateReplies = true
  }

  /** Gives up on a request whose reply cannot arrive, so no late reply has to be filtered out. */
  forget(): void {
    this.#awaitedPipe = undefined
  }

  protected override resend(frames: Frames, pipe: Pipe): void {
    if (frames === this.#movingRequest) {
      this.#movingRequest = undefined
      this.#awaitedPipe = pipe
    }
    this.#write(frames, pipe)
  }

  #write(frames: Frames, pipe: Pipe): void {
    pipe.markCalls(this.#isCall ? EMPTY : undefined)
    pipe.hasCarriedMessages ||= !this.#isCall
    pipe.write(frames)
  }

  get #callNumber(): number | undefined {
    return this.#isCall ? callNumberOf(this.#envelope) : undefined
  }

  get #needsId(): boolean {
    return this.options.correlate || this.#expectsLateReplies
  }

  get #maySend(): boolean {
    return this.#awaitedPipe === undefined || this.options.relaxed
  }

  #nextId(): Buffer {
    const id = Buffer.allocUnsafe(ID_SIZE)
    id.writeUInt32BE((this.#serial = (this.#serial + 1) >>> 0))
    return id
  }
}

function hasEnvelope(envelope: Buffer[], frames: Buffer[]): boolean {
  if (frames.length <= envelope.length || frames[envelope.length - 1].length > 0) return false
  return envelope === DELIMITER || envelope[0].equals(frames[0])
}
