import type {FairQueue} from "../../patterns/policies/fair-queue.js"
import {bodyStart} from "../../patterns/reply.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import {currentPause, pace} from "../../runtime/pacer.js"
import {sizeOf} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import {failure} from "../../zmtp/extension.js"
import type {ServiceHost} from "../host.js"
import {traced} from "../tracing.js"
import {HandlerSlots} from "./handler-slots.js"
import {HandlerLoop} from "./handler-loop.js"
import {
  type HandlerSettings,
  checkHandlerOptions,
  checkMaxWait,
  type RequestHandler,
} from "./handler-options.js"
import {canTakeAnswer} from "./served-client.js"
import {RefusedRequest, ServedRequest, type Service} from "./served-request.js"
import {WaitLimit} from "./wait-limit.js"
import {countDropped} from "../../pipes/counters.js"

const NEXT_MICROTASK = Promise.resolve()

const serving = new WeakSet<ServiceHost>()

export function serve(
  socket: object,
  host: ServiceHost,
  handler: RequestHandler,
  options: unknown,
): Promise<void> {
  const settings = checkHandlerOptions(host, handler, options, "serve")
  const maxWait = checkMaxWait(options)
  if (serving.has(host)) throw errnoError("EBUSY", "this socket is already serving")
  serving.add(host)
  return new ServeLoop(host, traced(socket, handler), settings, maxWait).run()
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
  readonly #waitLimit: WaitLimit | undefined
  #havePeersChanged = false

  constructor(
    host: ServiceHost,
    handler: Service["handler"],
    settings: HandlerSettings,
    maxWait: number,
  ) {
    super(host, settings)
    const slots = new HandlerSlots(host, settings.concurrency, ({pipe}) => {
      this.#resume(pipe)
    })
    this.#service = {host, handler, slots}
    this.#requests = host.pattern.incoming
    if (maxWait < Infinity)
      this.#waitLimit = new WaitLimit(maxWait, this.#requests, this.wake.bind(this))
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

  senders(): Iterable<Sender> {
    return this.#service.slots.senders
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
      const {running} = this
      this.#handleOrDefer(sender)
      // An async handler may have returned already. Its reply is taken before the next can reuse it.
      if (this.running > running) return NEXT_MICROTASK
    }
    if (this.#waitLimit && !this.host.isClosed && !this.settings.signal?.aborted)
      this.#refuseOverdue(this.#waitLimit)
    return this.sleep()
  }

  protected isHandling({sender}: Pipe): boolean {
    return sender !== undefined && this.#service.slots.isBusy(sender.peer)
  }

  protected override stopped(): void {
    serving.delete(this.host)
    this.#waitLimit?.stop()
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
    if (!canTakeAnswer(sender)) {
      this.#requests.suspend()
    } else if (!this.#service.slots.mayStart(sender, this.freeSlots)) {
      this.#requests.suspend()
      this.#awaitingSlot.add(pipe)
    } else {
      this.#handleNext(sender, this.#requests)
    }
  }

  /** Without this, they would wait for a free slot before they were refused. */
  #refuseOverdue(waitLimit: WaitLimit): void {
    for (const inbox of waitLimit.isDue ? this.#requests.inboxes : []) {
      while (
        inbox.next &&
        waitLimit.isOverdue(inbox.next) &&
        this.#mayRefuse(inbox.nextSender as Sender)
      )
        this.#handleNext(inbox.nextSender as Sender, inbox)
    }
    waitLimit.isDue = false
    waitLimit.schedule()
  }

  /** A refusal may call `onError`. As many of those may run as there are slots, beside the handlers. */
  #mayRefuse(sender: Sender): boolean {
    const {concurrency, signal} = this.settings
    return canTakeAnswer(sender) && this.freeSlots > -concurrency && !signal?.aborted
  }

  /** Takes the sender's next request from `queue`. */
  #handleNext(sender: Sender, queue: {shift(): Buffer[] | undefined}): void {
    const {counters} = this.host
    const {pipe, extension} = sender
    const frames = pipe.inbox.next as Buffer[]
    const call = extension?.calls.numberOfNext(frames)
    const isCancelled = extension?.calls.isNextCancelled(frames)
    const isOverdue = this.#waitLimit?.isOverdue(frames)
    const start = bodyStart(frames)
    queue.shift()
    extension?.calls.onTaken()
    void pace(sizeOf(frames))
    // An envelope may have nothing in it, such as the greeting of `probeRouter`.
    if (isCancelled || start === frames.length) {
      countDropped(counters, isCancelled ? "the call was cancelled" : "the request is empty")
    } else if (isOverdue && (call !== undefined || this.settings.onError === undefined)) {
      countDropped(counters, "the request waited longer than maxWait")
      if (call !== undefined && pipe.attached)
        pipe.sendCommand({name: "FAIL", call, ...failure("waited too long")})
    } else {
      const Request = isOverdue ? RefusedRequest : ServedRequest
      counters.received++
      this.start(
        new Request(this.#service, sender, frames.slice(0, start), frames.slice(start), call),
      )
      return
    }
    this.host.onWorkDone()
  }
}
