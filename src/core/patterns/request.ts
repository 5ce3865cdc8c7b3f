import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import {EMPTY} from "../../util/bytes.js"
import type {Frames} from "../../zmtp/frame.js"
import {DealerPattern} from "./dealer.js"

const DELIMITER = [EMPTY]
const ID_SIZE = 4

/** Sends a request, and then accepts one reply, from the peer that was asked. */
export class RequestPattern extends DealerPattern {
  /** While it is "lent", another has the socket's one turn. */
  #state: "idle" | "asked" | "answered" | "lent" = "idle"
  /** The pipe that has the request, once one does. */
  #asked: Pipe | undefined
  /** The same, while a drain has to wait for its reply. */
  #awaited: Pipe | undefined
  /** The frames that the reply has to start with. */
  #envelope: Buffer[] = DELIMITER
  #serial = Math.floor(Math.random() * 2 ** 32)

  override get writable(): boolean {
    return this.#maySend && super.writable
  }

  override send(frames: Frames): boolean {
    if (!this.writable) return false
    this.#envelope = this.options.correlate ? [this.#nextId(), EMPTY] : DELIMITER
    this.#beginTurn("asked")
    return super.send([...this.#envelope, ...frames])
  }

  /** The pipe from which a reply to `send` may still come, with no id to tell it from another. */
  get owingPipe(): Pipe | undefined {
    return this.#state === "asked" && this.#envelope === DELIMITER ? this.#asked : undefined
  }

  /** Keeps `send` waiting until `giveBack`. Returns false if a request of its own is outstanding. */
  lend(): boolean {
    if (this.#maySend) this.#beginTurn("lent")
    return this.#state === "lent"
  }

  giveBack(): void {
    if (this.#state === "lent") this.#state = "idle"
  }

  override onStateChanged(pipe: Pipe): void {
    super.onStateChanged(pipe)
    this.#countWork()
  }

  override onTheWire(frames: Frames): Frames {
    return this.options.correlate ? [Buffer.alloc(ID_SIZE), EMPTY, ...frames] : [EMPTY, ...frames]
  }

  override sendFailure(): string {
    return this.#maySend ? "EAGAIN" : "EFSM"
  }

  override deliver(frames: Buffer[], sender: PeerConnection): void {
    const envelope = this.#envelope
    const isReply =
      this.#state === "asked" && sender.pipe === this.#asked && hasEnvelope(envelope, frames)
    if (isReply) this.#state = "answered"
    this.deliverIf(isReply, frames.slice(envelope.length), sender)
  }

  override receive(): Buffer[] | undefined {
    const frames = super.receive()
    if (frames === undefined) return undefined
    this.#state = "idle"
    this.#asked = undefined
    this.#countWork()
    return frames
  }

  override receiveFailure(): string {
    return this.#state === "asked" || this.#state === "answered" ? "EAGAIN" : "EFSM"
  }

  protected override write(frames: Frames, pipe: Pipe): void {
    if (this.#state === "asked") this.#asked = pipe
    this.#countWork()
    super.write(frames, pipe)
  }

  /** Another pipe has only requests that `relaxed` has given up. */
  protected override recall(pipe: Pipe): void {
    if (pipe === this.#asked) super.recall(pipe)
  }

  get #maySend(): boolean {
    return this.#state === "idle" || (this.options.relaxed && this.#state !== "lent")
  }

  #beginTurn(state: "asked" | "lent"): void {
    if (this.#state === "answered") this.incoming.discard()
    this.#state = state
    this.#asked = undefined
    this.#countWork()
  }

  #countWork(): void {
    const [before, awaited] = [this.#awaited, this.#asked?.isConnected ? this.#asked : undefined]
    if (awaited === before) return
    this.#awaited = awaited
    if (awaited) this.host.work.begin("replies", awaited)
    if (before) this.host.work.end("replies", before)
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
