import {isGenerated} from "../../patterns/policies/routes.js"
import {isSamePrincipal} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {Timer} from "../../runtime/clock.js"
import {deadline} from "../../runtime/deadline.js"
import {errnoError} from "../../util/errors.js"
import type {ServiceHost} from "../host.js"

/** How long a client with its own routing id has to reconnect and still get its replies. */
const RECONNECT_GRACE = 1000

/** A client that has left counts too: its requests are handled, and their answers dropped. */
export function canTakeAnswer({pipe}: Sender): boolean {
  return !pipe.attached || pipe.hasRoom
}

/** A connection whose requests are being handled, and the route for its replies. */
export class ServedClient {
  readonly sender: Sender
  /** How many of its requests are being handled. */
  running = 0
  /** Why no answer can reach it any more. */
  unreachableError: Error | undefined

  readonly #host: ServiceHost
  #controllers: Set<AbortController> | undefined
  #graceTimer: Timer | undefined
  #isRevoked = false

  constructor(host: ServiceHost, sender: Sender) {
    this.#host = host
    this.sender = sender
    if (!sender.pipe.attached) this.abortIfUnreachable()
  }

  /** The pipe for replies. The original one is not checked for room: it had some at the request. */
  get route(): Pipe | undefined {
    if (this.unreachableError !== undefined || this.#isRevoked) return undefined
    if (this.sender.pipe.attached) return this.sender.pipe
    const successor = this.#successor
    return successor?.hasRoom && this.#isSameClient(successor) ? successor : undefined
  }

  /** Only sets a flag, so it is safe in a PeerWatcher callback. */
  revoke(): void {
    this.#isRevoked = true
  }

  /** Aborts the handlers' signals if no reply can be delivered. That runs user code. */
  abortIfUnreachable(): void {
    if (this.unreachableError !== undefined) return
    if (this.#host.isClosed) this.#markUnreachable("the socket was closed")
    else if (this.#isRevoked) this.#markUnreachable("the client was revoked or disconnected")
    else if (!this.sender.pipe.attached) this.#checkForReconnect()
  }

  addController(controller: AbortController): void {
    if (this.unreachableError === undefined) (this.#controllers ??= new Set()).add(controller)
    else controller.abort(this.unreachableError)
  }

  removeController(controller: AbortController): void {
    this.#controllers?.delete(controller)
  }

  cancelGracePeriod(): void {
    this.#graceTimer?.cancel()
    this.#graceTimer = undefined
  }

  /**
   * The id that identifies the client after a reconnect: only on a Router, and never a generated
   * one.
   */
  get #stableId(): Buffer | undefined {
    const {routingId} = this.sender
    const isStable = this.#host.traits.name === "ROUTER" && routingId && !isGenerated(routingId)
    return isStable ? routingId : undefined
  }

  /** The connection that has its routing id now. */
  get #successor(): Pipe | undefined {
    const stableId = this.#stableId
    const pipe = stableId && this.#host.pattern.recipients?.(stableId).at(0)
    return pipe?.sender && pipe
  }

  #isSameClient(successor: Pipe): boolean {
    return isSamePrincipal(this.sender.peer, (successor.sender as Sender).peer)
  }

  #checkForReconnect(): void {
    const successor = this.#successor
    if (this.#stableId === undefined) this.#markUnreachable("the client has gone")
    else if (successor === undefined)
      this.#graceTimer ??= deadline(RECONNECT_GRACE, this.#onGraceOver.bind(this))
    else if (this.#isSameClient(successor)) this.cancelGracePeriod()
    else this.#markUnreachable("another party has taken the client's routing id")
  }

  #onGraceOver(): void {
    this.#graceTimer = undefined
    this.#host.fetchLatest()
    if (this.#successor === undefined) this.#markUnreachable("the client has gone")
  }

  #markUnreachable(why: string): void {
    this.cancelGracePeriod()
    this.unreachableError ??= errnoError("EHOSTUNREACH", why)
    for (const controller of this.#controllers ?? []) controller.abort(this.unreachableError)
  }
}
