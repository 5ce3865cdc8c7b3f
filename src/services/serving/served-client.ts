import {isGenerated} from "../../patterns/policies/routes.js"
import {isSameParty} from "../../pipes/peer.js"
import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {Timer} from "../../runtime/clock.js"
import {deadline} from "../../runtime/deadline.js"
import {errnoError} from "../../util/errors.js"
import type {ServiceHost} from "../host.js"

/** How long a client that has a routing id of its own has, to come back for its answers. */
const GRACE = 1000

/** A connection whose requests are being handled, and the way back to whoever made it. */
export class ServedClient {
  readonly sender: Sender
  /** How many of its requests are being handled. */
  running = 0
  /** Why no answer can reach it any more. */
  loss: Error | undefined

  readonly #host: ServiceHost
  #listeners: Set<AbortController> | undefined
  #grace: Timer | undefined
  #isRevoked = false

  constructor(host: ServiceHost, sender: Sender) {
    this.#host = host
    this.sender = sender
    if (!sender.pipe.attached) this.review()
  }

  /** Where an answer goes. Its own pipe had room when the request was taken, which is enough. */
  get route(): Pipe | undefined {
    if (this.loss !== undefined || this.#isRevoked) return undefined
    if (this.sender.pipe.attached) return this.sender.pipe
    const heir = this.#heir
    return heir?.hasRoom && this.#isOurs(heir) ? heir : undefined
  }

  /** Safe in a hook. */
  revoke(): void {
    this.#isRevoked = true
  }

  /** Aborts the signals if no answer can be delivered, and so runs the program's code. */
  review(): void {
    if (this.loss !== undefined) return
    if (this.#host.isClosed) this.#lose("the socket was closed")
    else if (this.#isRevoked) this.#lose("the client was revoked or disconnected")
    else if (!this.sender.pipe.attached) this.#lookForHeir()
  }

  listen(controller: AbortController): void {
    if (this.loss === undefined) (this.#listeners ??= new Set()).add(controller)
    else controller.abort(this.loss)
  }

  stopListening(controller: AbortController): void {
    this.#listeners?.delete(controller)
  }

  stopWaiting(): void {
    this.#grace?.cancel()
    this.#grace = undefined
  }

  /** Only a Router knows a client again, and only by an id that it did not make up. */
  get #name(): Buffer | undefined {
    const {routingId} = this.sender
    const isName = this.#host.traits.name === "ROUTER" && routingId && !isGenerated(routingId)
    return isName ? routingId : undefined
  }

  /** The connection that has its routing id now. */
  get #heir(): Pipe | undefined {
    const name = this.#name
    const pipe = name && this.#host.pattern.recipients?.(name).at(0)
    return pipe?.sender && pipe
  }

  #isOurs(heir: Pipe): boolean {
    return isSameParty(this.sender.peer, (heir.sender as Sender).peer)
  }

  #lookForHeir(): void {
    const heir = this.#heir
    if (this.#name === undefined) this.#lose("the client has gone")
    else if (heir === undefined) this.#grace ??= deadline(GRACE, this.#onGraceOver.bind(this))
    else if (this.#isOurs(heir)) this.stopWaiting()
    else this.#lose("another party has taken the client's routing id")
  }

  #onGraceOver(): void {
    this.#grace = undefined
    this.#host.fetchLatest()
    if (this.#heir === undefined) this.#lose("the client has gone")
  }

  #lose(why: string): void {
    this.stopWaiting()
    this.loss ??= errnoError("EHOSTUNREACH", why)
    for (const controller of this.#listeners ?? []) controller.abort(this.loss)
  }
}
