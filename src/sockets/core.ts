import type {Inproc} from "../transports/inproc.js"
import {wipe} from "../util/bytes.js"
import {errnoError} from "../util/errors.js"
import type {SocketTypeName} from "../zmtp/socket-types.js"
import {Endpoints} from "../connections/endpoint-set.js"
import type {Event} from "../connections/events.js"
import {type Kind, KINDS, typeNumber} from "../patterns/socket-types.js"
import {rejectAborted} from "./abort.js"
import {beforeExit} from "../runtime/keep-alive.js"
import {Waiters} from "./waiters.js"
import {initialOptions} from "../options/table.js"
import type {Pattern, PatternHost} from "../patterns/pattern.js"
import type {Peer} from "../pipes/peer.js"
import type {Pipe, PipeOwner} from "../pipes/pipe.js"
import type {Counters} from "../pipes/counters.js"
import {Traffic} from "./calls.js"

export interface EventSink {
  readonly closed: boolean
  push(event: Event): void
}

/** What is behind a Socket: the state that its pattern, its traffic and its endpoints share. */
export class Core implements PipeOwner, PatternHost {
  readonly kind: Kind
  readonly inproc: Inproc
  readonly options = initialOptions()
  readonly counters: Counters = {sent: 0, received: 0, dropped: 0, handshakeFailures: 0}
  readonly pattern: Pattern
  readonly traffic: Traffic
  readonly endpoints = new Endpoints(this)
  readonly pipes = new Set<Pipe>()
  readonly peers = new Set<Peer>()
  orphanedBytes = 0
  events: EventSink | undefined
  /** Set by `close`. Resolves when nothing lingers any more. */
  closing: Promise<void> | undefined

  readonly #conditions = new Waiters()
  #cancelExitHook: (() => void) | undefined
  /** How many messages had been sent when the process last waited for them at exit. */
  #lingeredFor = 0

  constructor(kind: Kind, inproc: Inproc) {
    this.kind = kind
    this.inproc = inproc
    this.pattern = new kind.Pattern(this)
    this.traffic = new Traffic(this)
  }

  get isObserved(): boolean {
    return this.events?.closed === false
  }

  /** Another socket in the same context, for our own use. */
  sibling(type: SocketTypeName): Core {
    return new Core(KINDS[typeNumber(type)], this.inproc)
  }

  assertOpen(): void {
    if (this.closing !== undefined) throw errnoError("EBADF")
  }

  /** zeromq.js has another code for the options of a closed socket than for its methods. */
  assertIsSocket(): void {
    if (this.closing !== undefined) throw errnoError("ENOTSOCK", "the socket is closed")
  }

  emit(event: Event): void {
    this.events?.push(event)
  }

  attach(pipe: Pipe): void {
    this.pattern.attach?.(pipe)
    this.pipes.add(pipe)
  }

  detach(pipe: Pipe): void {
    if (!this.pipes.delete(pipe)) return
    pipe.attached = false
    pipe.inbox.orphan()
    if (pipe.sender) this.peers.delete(pipe.sender.peer)
    this.pattern.detach?.(pipe)
  }

  onFilling(): void {
    if (this.pattern.dropsWhenFull) this.traffic.letReadersCatchUp()
  }

  onRoom(pipe: Pipe): void {
    if (pipe.attached) this.pattern.onRoom?.(pipe)
  }

  onOptionChanged(): void {
    for (const pipe of this.pipes) this.onRoom(pipe)
    this.settle()
  }

  /** Serves the calls that no longer have to wait. */
  settle(): void {
    this.traffic.serve()
    if (this.#conditions.size > 0) this.#conditions.serveAny()
  }

  /** Waits for `condition`, which is checked whenever something has happened to the socket. */
  async until(condition: () => boolean, signal?: AbortSignal, timeout = -1): Promise<void> {
    if (signal?.aborted) return rejectAborted(signal)
    if (condition()) return
    const attempt = (): true | undefined => condition() || undefined
    await this.#conditions.add({attempt, failure: () => errnoError("EBADF")}, timeout, signal)
  }

  /** From now on, a process that has nothing else to do gives our unsent messages `linger`. */
  lingerAtExit(): void {
    this.#cancelExitHook ??= beforeExit(() => {
      if (this.#lingeredFor === this.counters.sent || this.options.linger === 0) return
      this.#lingeredFor = this.counters.sent
      for (const endpoint of this.endpoints.withUnsent()) {
        const limit = endpoint.lingerLimit(this.options.linger)
        this.until(() => !endpoint.hasUnsent, undefined, limit).catch(() => undefined)
      }
    })
  }

  close(): void {
    if (this.closing !== undefined) return
    this.traffic.close()
    this.#conditions.close()
    this.#cancelExitHook?.()
    this.pattern.discardUnread()
    this.closing = this.endpoints.closeAll(this.options.linger)
    wipe(this.options.curveSecretKey, this.options.plainPassword)
    this.emit({type: "end"})
    this.events = undefined
  }
}
