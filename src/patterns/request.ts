import type {Pipe, Sender} from "../pipes/pipe.js"
import {EMPTY} from "../util/bytes.js"
import type {Frames} from "../zmtp/frame.js"
import {DealerPattern} from "./dealer.js"

const DELIMITER = [EMPTY]
const ID_SIZE = 4

/** Sends a request, and then accepts one reply, from the peer that was asked. */
export class RequestPattern extends DealerPattern {
  /** Set from a request until its reply has been received. */
  #asked: Pipe | undefined
  /** The frames that the reply has to start with. */
  #envelope: Buffer[] = DELIMITER
  #answered = false
  #serial = Math.floor(Math.random() * 2 ** 32)
  /** A late reply may still come, even on a new connection. Only a request id can tell it apart. */
  #expectsStrays = false

  /** The pipe from which a reply has yet to be received. */
  get asked(): Pipe | undefined {
    return this.#asked
  }

  override get writable(): boolean {
    return this.#mayAsk && super.writable
  }

  override send(frames: Frames): boolean {
    const pipe = this.#mayAsk ? this.outgoing.take() : undefined
    if (pipe === undefined) return false
    if (this.#answered) this.incoming.discard()
    this.#envelope = this.#needsId ? [this.#nextId(), EMPTY] : DELIMITER
    this.#asked = pipe
    this.#answered = false
    pipe.write([...this.#envelope, ...frames])
    return true
  }

  override onTheWire(frames: Frames): Frames {
    return this.#needsId ? [Buffer.alloc(ID_SIZE), EMPTY, ...frames] : [EMPTY, ...frames]
  }

  override sendFailure(): string {
    return this.#mayAsk ? "EAGAIN" : "EFSM"
  }

  override deliver(frames: Buffer[], sender: Sender): void {
    const envelope = this.#envelope
    const isReply = sender.pipe === this.#asked && !this.#answered && isInside(envelope, frames)
    this.#answered ||= isReply
    this.deliverIf(isReply, frames.slice(envelope.length), sender)
  }

  override receive(): Buffer[] | undefined {
    const frames = super.receive()
    if (frames !== undefined) this.#asked = undefined
    return frames
  }

  override receiveFailure(): string {
    return this.#asked === undefined ? "EFSM" : "EAGAIN"
  }

  /**
   * Gives up on the outstanding request, so that its reply can reach no later one. A request id
   * would do that, but many a Router is written for the plain envelope. So where a new connection
   * is sure to be a new return address, that is used instead.
   */
  override abandon(): void {
    const pipe = this.#asked
    this.#asked = undefined
    this.incoming.discard()
    if (pipe === undefined || this.#answered) return
    const isTagged = this.#envelope !== DELIMITER
    // Over inproc the peer can be a Dealer, whose replies go to whoever is there.
    const isAnonymous =
      this.options.routingId === undefined && pipe.sender?.peer.socketType !== "DEALER"
    const mayRedial = !isTagged && isAnonymous
    if (!pipe.startAfresh(mayRedial) && !isTagged) this.#expectsStrays = true
  }

  /** Gives up on a request whose reply cannot come, and so needs no guarding against. */
  forget(): void {
    this.#asked = undefined
  }

  get #needsId(): boolean {
    return this.options.correlate || this.#expectsStrays
  }

  get #mayAsk(): boolean {
    return this.#asked === undefined || this.options.relaxed
  }

  #nextId(): Buffer {
    const id = Buffer.allocUnsafe(ID_SIZE)
    id.writeUInt32BE((this.#serial = (this.#serial + 1) >>> 0))
    return id
  }
}

function isInside(envelope: Buffer[], frames: Buffer[]): boolean {
  if (frames.length <= envelope.length || frames[envelope.length - 1].length > 0) return false
  return envelope === DELIMITER || envelope[0].equals(frames[0])
}
