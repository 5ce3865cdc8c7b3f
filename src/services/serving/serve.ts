import type {FairQueue} from "../../patterns/policies/fair-queue.js"
import {bodyStart} from "../../patterns/reply.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {currentPause, pace} from "../../runtime/pacer.js"
import {sizeOf} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import type {ServiceHost} from "../host.js"
import {HandlerSlots} from "./handler-slots.js"
import {HandlerLoop} from "./handler-loop.js"
import {type HandlerSettings, checkHandlerOptions, type RequestHandler} from "./handler-options.js"
import {ServedRequest, type Service} from "./served-request.js"

const DEFAULT_CONCURRENCY = 100

const serving = new WeakSet<ServiceHost>()

export function serve(host: ServiceHost, handler: RequestHandler, options: unknown): Promise<void> {
  const settings = checkHandlerOptions(host, handler, options, DEFAULT_CONCURRENCY)
  if (serving.has(host)) throw errnoError("EBUSY", "this socket is already serving")
  serving.add(host)
  return new ServeLoop(host, handler, settings).run()
}

/**
 * Decides whose request is handled next. Peers are served round robin, and two kinds are skipped:
 * one that has its share of the handler slots, and one that does not read its replies. Their
 * requests stay unread, so they get back-pressure and nothing has to be dropped.
 */
class ServeLoop extends HandlerLoop {
  readonly #service: Service
  readonly #requests: FairQueue
  /** The pipes that wait for an unreserved handler slot, longest first. */
  readonly #awaitingSlot = new Set<Pipe>()
  #havePeersChanged = false

  constructor(host: ServiceHost, handler: RequestHandler, settings: HandlerSettings) {
    super(host, settings)
    const slots = new HandlerSlots(host, settings.concurrency, ({pipe}) => {
      this.#resume(pipe)
    })
    this.#service = {host, handler, slots}
    this.#requests = host.pattern.incoming
  }

  connected({pipe}: Sender): void {
    this.#resume(pipe)
    this.#onPeersChanged()
  }

  disconnected(sender: Sender): void {
    this.#service.slots.disconnected(sender)
  }

  detached(pipe: Pipe): void {
    if (pipe.sender) this.disconnected(pipe.sender)
    this.#resume(pipe)
    this.#onPeersChanged()
  }

  revoked(matches: (sender: Sender) => boolean): void {
    this.#service.slots.revoke(matches)
    this.#onPeersChanged()
  }

  onRoom(pipe: Pipe): void {
    if (!this.#awaitingSlot.has(pipe)) this.#requests.resume(pipe.inbox)
    this.wake()
  }

  onBatchEnd(): void {
    this.wake()
  }

  protected step(): Promise<void> {
    this.host.readReports()
    if (this.#havePeersChanged) {
      this.#havePeersChanged = false
      this.#service.slots.abortIfUnreachable()
    }
    for (let sender; this.freeSlots > 0 && (sender = this.#nextSender());) {
      const pause = currentPause()
      if (pause !== undefined) return pause
      this.#handleOrDefer(sender)
    }
    return this.sleep()
  }

  protected override stopped(): void {
    serving.delete(this.host)
    this.#requests.resumeAll()
    this.#service.slots.abortIfUnreachable()
  }

  #onPeersChanged(): void {
    this.#havePeersChanged = true
    this.wake()
  }

  #resume(pipe: Pipe): void {
    this.#awaitingSlot.delete(pipe)
    this.#requests.resume(pipe.inbox)
  }

  /** A slot that anyone may have goes to the peer that has waited longest for one. */
  #nextSender(): Sender | undefined {
    if (this.#awaitingSlot.size > 0 && this.#service.slots.hasUnreservedSlot(this.freeSlots)) {
      for (const pipe of this.#awaitingSlot) {
        this.#awaitingSlot.delete(pipe)
        this.#requests.resumeAsNext(pipe.inbox)
        if (pipe.inbox.length > 0) break
      }
    }
    return this.#requests.nextSender
  }

  #handleOrDefer(sender: Sender): void {
    const {pipe} = sender
    if (pipe.attached && !pipe.hasRoom) {
      this.#requests.suspend()
    } else if (!this.#service.slots.mayStart(sender, this.freeSlots)) {
      this.#requests.suspend()
      this.#awaitingSlot.add(pipe)
    } else {
      this.#handle(this.#requests.shift() as Buffer[], sender)
    }
  }

  #handle(frames: Buffer[], sender: Sender): void {
    const {counters} = this.host
    const start = bodyStart(frames)
    void pace(sizeOf(frames))
    if (start === frames.length) {
      // An envelope with nothing in it, such as the greeting of `probeRouter`.
      counters.dropped++
      return
    }
    counters.received++
    const [envelope, body] = [frames.slice(0, start), frames.slice(start)]
    this.start(new ServedRequest(this.#service, sender, envelope, body))
  }
}
