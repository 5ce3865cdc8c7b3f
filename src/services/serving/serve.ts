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

const USUAL_CONCURRENCY = 100

const serving = new WeakSet<ServiceHost>()

export function serve(host: ServiceHost, handler: RequestHandler, options: unknown): Promise<void> {
  const terms = checkHandlerOptions(host, handler, options, USUAL_CONCURRENCY)
  if (serving.has(host)) throw errnoError("EBUSY", "this socket is already serving")
  serving.add(host)
  return new ServeLoop(host, handler, terms).run()
}

/**
 * Decides whose request is handled next. Peers take turns, and two kinds sit out: one that has had
 * its share of the handlers, and one that does not read its answers. Their requests stay unread, so
 * that the pressure goes back to them, and nothing has to be dropped.
 */
class ServeLoop extends HandlerLoop {
  readonly #service: Service
  readonly #requests: FairQueue
  /** Those that wait for a handler slot that is not reserved, longest first. */
  readonly #overShare = new Set<Pipe>()
  #havePeersChanged = false

  constructor(host: ServiceHost, handler: RequestHandler, terms: HandlerSettings) {
    super(host, terms)
    const callers = new HandlerSlots(host, terms.concurrency, ({pipe}) => {
      this.#restore(pipe)
    })
    this.#service = {host, handler, callers}
    this.#requests = host.pattern.incoming
  }

  connected({pipe}: Sender): void {
    this.#restore(pipe)
    this.#onPeersChanged()
  }

  disconnected(sender: Sender): void {
    this.#service.callers.disconnected(sender)
  }

  detached(pipe: Pipe): void {
    if (pipe.sender) this.disconnected(pipe.sender)
    this.#restore(pipe)
    this.#onPeersChanged()
  }

  revoked(matches: (sender: Sender) => boolean): void {
    this.#service.callers.revoke(matches)
    this.#onPeersChanged()
  }

  onRoom(pipe: Pipe): void {
    if (!this.#overShare.has(pipe)) this.#requests.restore(pipe.inbox)
    this.wake()
  }

  settle(): void {
    this.wake()
  }

  protected step(): Promise<void> {
    this.host.readReports()
    if (this.#havePeersChanged) {
      this.#havePeersChanged = false
      this.#service.callers.review()
    }
    for (let sender; this.vacancies > 0 && (sender = this.#nextSender());) {
      const pause = currentPause()
      if (pause !== undefined) return pause
      this.#consider(sender)
    }
    return this.sleep()
  }

  protected override stopped(): void {
    serving.delete(this.host)
    this.#requests.restoreAll()
    this.#service.callers.review()
  }

  #onPeersChanged(): void {
    this.#havePeersChanged = true
    this.wake()
  }

  #restore(pipe: Pipe): void {
    this.#overShare.delete(pipe)
    this.#requests.restore(pipe.inbox)
  }

  /** A slot that anyone may have goes to the peer that has waited longest for one. */
  #nextSender(): Sender | undefined {
    if (this.#overShare.size > 0 && this.#service.callers.hasUnreservedSlot(this.vacancies)) {
      for (const pipe of this.#overShare) {
        this.#overShare.delete(pipe)
        this.#requests.restoreAsNext(pipe.inbox)
        if (pipe.inbox.length > 0) break
      }
    }
    return this.#requests.nextSender
  }

  #consider(sender: Sender): void {
    const {pipe} = sender
    if (pipe.attached && !pipe.hasRoom) {
      this.#requests.setAside()
    } else if (!this.#service.callers.mayStart(sender, this.vacancies)) {
      this.#requests.setAside()
      this.#overShare.add(pipe)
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
