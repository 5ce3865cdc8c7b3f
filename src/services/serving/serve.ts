import {bodyStart} from "../../core/patterns/reply.js"
import {countDropped} from "../../core/pipes/counters.js"
import type {Inbox} from "../../core/pipes/inbox.js"
import type {Pipe, PeerConnection} from "../../core/pipes/pipe.js"
import {costOf} from "../../core/pipes/receive-quota.js"
import {after, now, type Timer} from "../../platform/node/clock.js"
import {pace} from "../../platform/pacer.js"
import {errnoError} from "../../util/errors.js"
import {type CallFrame, type Failure, parseCallFrame, type RequestFrame} from "../call-frame.js"
import {CallTimes} from "../call-times.js"
import type {ServiceHost} from "../../core/host.js"
import {isThenable, traced} from "../tracing.js"
import {CallContext} from "./call-context.js"
import {GreetedClient} from "./greeted-client.js"
import {checkServeOptions, type ServeSettings} from "./handler-options.js"
import {Intake} from "./intake.js"
import {type Handler, handlerFor} from "./methods.js"
import {RunningCalls} from "./running-calls.js"
import {type CallHost, ServedCall} from "./served-call.js"
import {ServedStreams} from "./served-streams.js"
import {beginSettling, endSettling, isSettling} from "./settling.js"
import {canTakeAnswer, Turns} from "./turns.js"

/** For `maxWait`, all the inboxes are searched no more often than this. */
const SHORTEST_INTERVAL = 5

const OVERLOADED: Failure = {reason: "overloaded", mayHaveRun: false}
const BEHIND_PROXY: Failure = {reason: "behind a proxy", mayHaveRun: false}

const serving = new WeakSet<ServiceHost>()

export function serve(
  socket: object,
  host: ServiceHost,
  service: unknown,
  options: unknown,
): Promise<void> {
  const handler = handlerFor(service)
  const settings = checkServeOptions(host, handler, options)
  if (serving.has(host)) throw errnoError("EBUSY", "this socket is already serving")
  serving.add(host)
  return new Service(host, traced(socket, withStreams(handler)), settings).run()
}

/** Makes a stream part of its handler's run, so that a trace covers it. */
function withStreams(handler: Handler): Handler {
  return (frames, context) => {
    const call = CallContext.servedCallOf(context)
    const result = handler(frames, context)
    if (call.request?.credit === undefined) return result
    if (!isThenable(result)) return call.answerWith(result)
    return Promise.resolve(result).then(call.answerWith.bind(call))
  }
}

/** `serve`. A request stays in its pipe's inbox until it starts, so it counts against the peer's limits. */
class Service extends Intake implements CallHost {
  declare protected readonly settings: ServeSettings
  readonly #handler: Handler
  readonly #running: RunningCalls
  readonly #turns: Turns
  readonly #times = new CallTimes()
  readonly #stopWatching: () => void
  /** The call of each unread message. */
  readonly #unread = new WeakMap<Buffer[], ServedCall>()
  readonly #greeted = new WeakMap<PeerConnection, GreetedClient>()
  /** Those that are due a hello, or may have sent too much. */
  readonly #untended = new Set<GreetedClient>()
  /** The inboxes whose first request may have to go without a handler. */
  readonly #stale = new Set<Inbox<PeerConnection>>()
  #waitTimer: Timer | undefined

  constructor(host: ServiceHost, handler: Handler, settings: ServeSettings) {
    super(host, settings)
    const {registry, pattern} = host
    this.#handler = handler
    this.#running = new RunningCalls(host)
    this.#turns = new Turns(pattern.incoming, this.#running, this.slots)
    this.#stopWatching = registry.watch(this.#running)
    registry.intercept = this.#onArrival.bind(this)
    for (const inbox of pattern.incoming.inboxes) inbox.remove(registry.intercept)
    host.setServes(settings.hasEnvelope)
  }

  connected({pipe}: PeerConnection): void {
    this.#turns.resume(pipe)
  }

  disconnected(connection: PeerConnection): void {
    for (const call of this.#greeted.get(connection)?.streaming ?? [])
      call.cancel("the client has gone")
  }

  detached(pipe: Pipe): void {
    if (pipe.connection) this.disconnected(pipe.connection)
    this.#turns.resume(pipe)
    this.#handOutSlots()
    this.wake()
  }

  onRoom(pipe: Pipe): void {
    const client = pipe.connection && this.#greeted.get(pipe.connection)
    if (client?.isOverdrawn) this.#untended.add(client)
    this.#turns.onRoom(pipe)
    this.wake()
    client?.connection.onRoom()
  }

  invoke(call: ServedCall): unknown {
    if (call.startedAt === undefined)
      throw errnoError("EBUSY", "the request has waited longer than maxWait")
    const handler = this.#handler
    const result = handler(call.frames, new CallContext(call))
    if (isThenable(result)) beginSettling(call)
    return result
  }

  routeFor(call: ServedCall): Pipe | undefined {
    return this.#running.routeFor(call)
  }

  onEnd(call: ServedCall): void {
    endSettling(call)
    if (call.startedAt !== undefined) this.#times.add(call, call.startedAt, now())
    this.#greeted.get(call.sender)?.remove(call)
    this.#running.remove(call)
  }

  protected override onSlotFreed(pipe: Pipe): void {
    if (this.slots.holdsNone(pipe)) this.#turns.resume(pipe)
    this.#handOutSlots()
  }

  protected next(): ServedCall | undefined {
    const requests = this.host.pattern.incoming
    if (this.slots.free <= 0 || requests.peek() === undefined) this.host.readReports()
    if (this.#untended.size > 0) {
      for (const client of this.#untended) {
        client.tend(message => this.#unread.get(message))
        // What it has handed back may be all that a drain was waiting for.
        this.host.work.onProgress(client.connection.sender.pipe)
      }
      this.#untended.clear()
    }
    if (isSettling(this.wake)) return undefined
    while (this.slots.free > 0 && !this.isStopping && this.#turns.findNext()) {
      const call = this.#take(requests)
      if (call) return call
    }
    return this.#nextOverdue()
  }

  protected override stopped(): void {
    const {host} = this
    serving.delete(host)
    this.#stopWatching()
    this.#waitTimer?.cancel()
    host.pattern.incoming.resumeAll()
    // Cancellations and credit may still be on their way. A loop that reads by hand would not know them.
    host.registry.intercept = message =>
      (callFrameIn(message, bodyStart(message))?.kind ?? "request") !== "request"
    if (host.isClosed) return
    host.setServes(false)
    for (const {connection} of host.registry.pipes)
      if (connection) this.#greeted.get(connection)?.withdrawHello()
  }

  /** Returns true for a message that is no request. */
  #onArrival(message: Buffer[], sender: PeerConnection): boolean {
    const start = this.settings.hasEnvelope ? bodyStart(message) : 0
    const frame = callFrameIn(message, start)
    if (frame && frame.kind !== "request") {
      const client = start === 2 ? this.#greeted.get(sender) : undefined
      if (client) this.#onCallFrame(client, frame, message)
      return true
    }
    const call = new ServedCall(this, sender, message, start, frame)
    this.#unread.set(message, call)
    if (call.directId === undefined) return false
    let client = this.#greeted.get(sender)
    if (client === undefined && (frame?.asksGreeting || call.hasStreams)) {
      this.#greeted.set(sender, (client = new GreetedClient(this.host, sender)))
      this.#untended.add(client)
    }
    if (client?.add(call)) this.#untended.add(client)
    return false
  }

  #onCallFrame(client: GreetedClient, frame: CallFrame, message: Buffer[]): void {
    const {sender} = client.connection
    switch (frame.kind) {
      case "item":
      case "end":
      case "credit":
        client.find(frame.id)?.streams?.receive(frame, message.slice(2))
        break
      case "cancel":
        client.find(frame.id)?.cancel("the caller has given the call up")
        this.#stale.add(sender.pipe.inbox)
        break
      case "drained":
        if (!sender.extension) this.host.registry.onCommand(sender, {name: "DRAINED"})
    }
  }

  /** Takes the next request from a queue. Returns it if a handler or `onError` is to be called. */
  #take(queue: {shift(): Buffer[] | undefined}): ServedCall | undefined {
    const {counters, work} = this.host
    const message = queue.shift() as Buffer[]
    const call = this.#unread.get(message) as ServedCall
    const [time, cost] = [now(), costOf(message)]
    const client = this.#greeted.get(call.sender)
    const isLate = this.#waitLeft(call, time) < 0 || this.#times.isTooLate(call, time)
    this.#unread.delete(message)
    client?.onTaken(call, cost)
    void pace(cost)
    const refusal = call.hasStreams ? this.#refusalOfStreams(call, client) : undefined
    // An envelope may have nothing in it, such as the greeting of `probeRouter`.
    if (call.cancellation || call.frames.length === 0) {
      if (call.cancellation) countDropped(counters, "call-ended", "the call was cancelled")
      else countDropped(counters, "unexpected", "the request is empty")
    } else if (refusal) {
      call.fail(refusal)
      countDropped(counters, "unexpected", `the call's streams were refused: ${refusal.reason}`)
    } else if (isLate && (call.fail(OVERLOADED) || !this.settings.onError)) {
      countDropped(counters, "overloaded", "the request had waited too long")
    } else {
      counters.received++
      if (!isLate) call.startedAt = time
      this.#running.add(call)
      if (call.hasStreams) this.#openStreams(call, client as GreetedClient)
      return call
    }
    client?.remove(call)
    work.onProgress(call.pipe)
    return undefined
  }

  #refusalOfStreams(call: ServedCall, client: GreetedClient | undefined): Failure | undefined {
    if (client === undefined || call.directId === undefined) return BEHIND_PROXY
    if (!client.connection.isOpen) call.cancel("the client has gone")
    return client.hasRoomForStream ? undefined : OVERLOADED
  }

  #openStreams(call: ServedCall, client: GreetedClient): void {
    const {host, slots} = this
    const request = call.request as RequestFrame
    const lane = {id: request.id, connection: client.connection}
    client.streaming.add(call)
    call.streams = new ServedStreams(host, request, lane, call.signal, {
      isForAnyLength: this.settings.limitsLongStreams,
      release: () => {
        slots.release(call)
        this.onSlotFreed(call.pipe)
        this.wake()
      },
      regain: () => {
        const regained = slots.regain(call)
        this.#handOutSlots()
        return regained
      },
    })
  }

  /** A stream that can go on has a free slot before any new request does. */
  #handOutSlots(): void {
    this.slots.handOut(this.#turns.reservedSlots)
  }

  #waitLeft({arrivedAt}: ServedCall, time: number): number {
    return arrivedAt + this.settings.maxWait - time
  }

  /**
   * Clears away the requests that are not going to run, without waiting for a free slot. As many calls
   * of `onError` may run as there are slots, beside the handlers.
   */
  #nextOverdue(): ServedCall | undefined {
    for (const inbox of this.#stale) {
      for (let first; (first = inbox.next && this.#unread.get(inbox.next));) {
        const mayRefuse = canTakeAnswer(first.pipe) && this.slots.free > -this.settings.concurrency
        if (!mayRefuse || !(first.cancellation || this.#waitLeft(first, now()) < 0)) break
        const call = this.#take(inbox)
        if (call) return call
      }
      this.#stale.delete(inbox)
    }
    if (this.settings.maxWait < Infinity) this.#waitTimer ??= this.#startWaitTimer()
    return undefined
  }

  #startWaitTimer(): Timer | undefined {
    const {incoming} = this.host.pattern
    let delay = Infinity
    for (const {next} of incoming.inboxes) {
      const first = next && this.#unread.get(next)
      // A client that does not read is looked at again when it does.
      if (first && canTakeAnswer(first.pipe)) delay = Math.min(delay, this.#waitLeft(first, now()))
    }
    if (delay === Infinity) return undefined
    return after(Math.max(delay + 1, SHORTEST_INTERVAL), () => {
      this.#waitTimer = undefined
      for (const inbox of incoming.inboxes) this.#stale.add(inbox)
      this.wake()
    })
  }
}

/** The last frame before the delimiter, if that is a call frame. The body begins at `start`. */
function callFrameIn(message: Buffer[], start: number): CallFrame | undefined {
  return start >= 2 ? parseCallFrame(message[start - 2]) : undefined
}
