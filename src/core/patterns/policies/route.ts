import type {Inbox} from "../../pipes/inbox.js"
import type {Principal} from "../../pipes/peer.js"
import type {Pipe, PeerConnection} from "../../pipes/pipe.js"
import type {Timer} from "../../../platform/node/clock.js"
import {deadline} from "../../../platform/deadline.js"
import {Ring} from "../../../util/ring.js"
import type {FairQueue} from "./fair-queue.js"

/** How long an id is kept for a principal that has left, or since its last request was read. */
const RESERVATION = 10_000

/** Caps the displaced connections kept for an id. Most are dead, which we may never learn. */
const MAX_DISPLACED = 64

/** As a creditor, it equals no principal, so nobody may have the id. */
const SEVERAL = "several principals"

export interface RouteHost {
  readonly incoming: FairQueue
  /** The program has sent more to some id than it was asked, so one message may not be a whole reply. */
  sendsUnasked: boolean
  /** An id has passed on, so there may be messages to receive. */
  onPassed(): void
  /** The route has no peer, and remembers nothing. */
  onUnused(route: Route): void
}

interface Tenant {
  readonly pipe: Pipe
  principal: Principal
}

/**
 * One routing id, as it passes from connection to connection.
 *
 * - Its messages are read in the order of those connections.
 * - A reply names only the id. So while requests of one principal are unread or unanswered, another
 *   that asks for the id waits: it is sent nothing, and its messages stay unread.
 */
export class Route {
  readonly id: Buffer
  readonly #host: RouteHost
  #holder: Tenant | undefined
  /** The peers that wait for the id, oldest first. */
  #waiting: Tenant[] = []
  /** The peers that lost it to a handover, and reconnect when it is free. */
  #displaced: Pipe[] = []
  /** The inboxes of earlier connections, oldest first. */
  readonly #backlog = new Ring<Inbox<PeerConnection>>()
  /** The principal whose requests are unread or unanswered. */
  #creditor: Principal
  #unanswered = 0
  #reservation: Timer | undefined

  constructor(id: Buffer, host: RouteHost) {
    this.id = id
    this.#host = host
  }

  get creditor(): Principal {
    return this.#creditor
  }

  get isHeld(): boolean {
    return this.#holder !== undefined
  }

  /** Whether a message for this id could be sent or refused now. */
  get hasRoom(): boolean {
    return this.#holder?.pipe.hasRoom ?? this.#waiting.length > 0
  }

  /** Where a message goes that is meant for `addressee` or, if that is not known, for the holder. */
  pipeFor(addressee: Principal): Pipe | undefined {
    const holder = this.#holder
    return addressee === undefined || addressee === holder?.principal ? holder?.pipe : undefined
  }

  isAwaitedBy(pipe: Pipe): boolean {
    return this.#waiting.some(tenant => tenant.pipe === pipe)
  }

  /** Whether a reply to `principal` would reach someone else. */
  isHeldByOtherThan(principal: Principal): boolean {
    return this.#holder !== undefined && this.#holder.principal !== principal
  }

  /** For an id that is made up, or that the program has given to a `connect`. Nothing outranks those. */
  assign(pipe: Pipe): void {
    this.#holder = {pipe, principal: undefined}
    this.#host.incoming.hold(pipe.inbox)
    this.#forgive()
    this.#advance()
  }

  /** A peer has finished its handshake. With `takesOver`, it displaces those before it. */
  join(pipe: Pipe, principal: Principal, takesOver: boolean): void {
    const tenants = this.#holder ? [this.#holder, ...this.#waiting] : [...this.#waiting]
    const returning = tenants.find(tenant => tenant.pipe === pipe)
    if (returning) {
      returning.principal = principal
      return
    }
    const losers = takesOver ? tenants : []
    for (const loser of losers) this.#remove(loser)
    this.#waiting.push({pipe, principal})
    this.#host.incoming.hold(pipe.inbox)
    for (const loser of losers) this.#displace(loser.pipe)
    this.#advance()
  }

  leave(pipe: Pipe): void {
    const tenant = [this.#holder, ...this.#waiting].find(candidate => candidate?.pipe === pipe)
    if (tenant === undefined) return
    this.#remove(tenant)
    this.reconnectDisplaced()
    this.#advance()
  }

  reconnectDisplaced(): void {
    for (const pipe of this.#displaced.splice(0)) pipe.reconnect()
  }

  /** The program is about to be given a message of this principal's, under this id. */
  onRequest(principal: string): void {
    this.#owe(principal)
    this.#unanswered++
    if (this.#holder !== undefined) return
    this.#stopTimer()
    this.#advance()
  }

  /** The program has sent to this id, whether or not the message could go. */
  onReply(addressee: Principal): void {
    const host = this.#host
    const isForCreditor =
      addressee === undefined
        ? !host.sendsUnasked
        : [addressee, SEVERAL].includes(this.#creditor ?? "")
    if (this.#unanswered === 0) host.sendsUnasked = true
    else if (isForCreditor && --this.#unanswered === 0) this.#advance()
  }

  #remove(tenant: Tenant): void {
    if (tenant === this.#holder) this.#holder = undefined
    else this.#waiting = this.#waiting.filter(other => other !== tenant)
    const {inbox} = tenant.pipe
    if (inbox.length === 0) {
      this.#host.incoming.release(inbox)
      return
    }
    this.#backlog.push(inbox)
    inbox.onEmpty = this.#advance.bind(this)
    if (this.#holder === undefined && tenant.principal !== undefined) this.#owe(tenant.principal)
  }

  #displace(pipe: Pipe): void {
    if (this.#displaced.push(pipe) > MAX_DISPLACED) this.#displaced.shift()?.reconnect()
    pipe.displace()
  }

  #owe(principal: string): void {
    this.#creditor = (this.#creditor ?? principal) === principal ? principal : SEVERAL
  }

  #forgive(): void {
    this.#creditor = undefined
    this.#unanswered = 0
    this.#stopTimer()
  }

  #stopTimer(): void {
    this.#reservation?.cancel()
    this.#reservation = undefined
  }

  /** Gives the id to the next peer if it may have it, and lets the oldest messages be read. */
  #advance(): void {
    const backlog = this.#backlog
    while (backlog.peek()?.length === 0)
      this.#host.incoming.release(backlog.shift() as Inbox<PeerConnection>)
    if (backlog.length === 0 && this.#unanswered === 0) this.#forgive()

    const next = this.#waiting.at(0)
    if (next && !this.#holder && (this.#creditor ?? next.principal) === next.principal) {
      this.#holder = this.#waiting.shift()
      if (next.pipe.inbox.length > 0) this.#host.onPassed()
    }

    const readable = backlog.peek() ?? this.#holder?.pipe.inbox
    if (readable) this.#host.incoming.release(readable)

    if (this.#holder) this.#stopTimer()
    else if (this.#creditor !== undefined)
      this.#reservation ??= deadline(RESERVATION, this.#onReservationOver.bind(this))
    else if (backlog.length === 0) this.#host.onUnused(this)
  }

  /** Unread requests keep their id for as long as nobody else wants it. */
  #onReservationOver(): void {
    this.#reservation = undefined
    if (this.#waiting.length > 0 || this.#backlog.length === 0) this.#forgive()
    this.#advance()
    this.#host.onPassed()
  }
}
