import type {Closable, HandshakeResult, Link, LinkHandler} from "../core/pipes/link.js"
import type {LinkedPipe} from "../core/pipes/linked-pipe.js"
import type {PeerConnection} from "../core/pipes/pipe.js"
import {debug} from "../platform/debug.js"
import type {Channel, Remote} from "../transports/transport.js"
import {EMPTY, fromBinaryString} from "../util/bytes.js"
import {asErrnoError} from "../util/errors.js"
import {SubscriptionChanges} from "../core/pipes/subscription-changes.js"
import {TooLarge} from "../zmtp/assembler.js"
import type {SubscriptionCommand} from "../zmtp/commands.js"
import {ProtocolError} from "../zmtp/errors.js"
import type {ExtensionCommand} from "../zmtp/extension.js"
import {PROBE} from "../zmtp/socket-types.js"
import {type Event, failureEvent, reasonOf, withDetails} from "./events.js"
import type {LinkFactory} from "./links/link-factory.js"
import type {ConnectionOwner} from "./owner.js"
import {z85} from "../keys/z85.js"
import {countDropped, countHandshakeFailure} from "../core/pipes/counters.js"

const CANCEL_COMMANDS = {SUBSCRIBE: "CANCEL", JOIN: "LEAVE"} as const

/** The types that go on sending to a peer after DRAINED, since only that peer can have the message. */
const ADDRESSING_TYPES = ["ROUTER", "SERVER", "REP"]

/** What a session needs from the bind or connect that it belongs to. */
export interface SessionHost {
  readonly name: string
  readonly closing: boolean
  /** Throws if the socket has no place for this peer. */
  reserveSeat(session: Session, routingId: Buffer | undefined): void
  /** The pipe for a peer that has finished its handshake, or nothing if it is no longer wanted. */
  pipeFor(handshake: HandshakeResult): LinkedPipe | undefined
  outlivesConnection(pipe: LinkedPipe): boolean
  emit(event: Event): void
  onOpened(session: Session, connection: PeerConnection): void
  /** Comes before the events that report the failure. */
  onFailed(reason: Error): void
  /** That many messages will never be sent. They have been counted already. */
  onDropped(count: number): void
  onClosed(session: Session, reason: Error | undefined): void
  wakeWaiters(): void
}

/** One connection's part in a socket: it joins a link to a pipe, and reports what happens to it. */
export class Session implements LinkHandler, Closable {
  /** Over tls://, both are replaced when the TLS handshake is complete. */
  link: Link
  remote: Channel
  /** Set when the link's handshake has finished, even if the socket then rejects the peer. */
  pipe: LinkedPipe | undefined
  /** Set once the socket has admitted the peer. */
  connection: PeerConnection | undefined
  readonly trace: ((step: string) => void) | undefined

  readonly #owner: ConnectionOwner
  readonly #host: SessionHost
  /** Subscriptions and cancellations that the connection has had no room for. */
  #pendingSubscriptions: SubscriptionChanges<undefined> | undefined
  /** What the peer has last been told of the owner's `serves`. */
  #serves: boolean
  /** A connection drains only once, so a repeated command is ignored. */
  readonly #hasReceived = {DRAIN: false, DRAINED: false}
  #takenSinceDrained = 0
  /** The same on the peer's side, if it has said so as it closed. */
  #takenByPeer: number | undefined
  #refused = false
  #closed = false
  #onClosed: (() => void) | undefined

  constructor(owner: ConnectionOwner, host: SessionHost, channel: Channel, links: LinkFactory) {
    this.#owner = owner
    this.#host = host
    this.remote = channel
    this.trace = debug && (step => debug?.(owner.counters, `with ${channel.address}: ${step}`))
    this.#serves = owner.serves
    this.link =
      "secure" in channel
        ? links.createTlsHandshake(channel, this, secure => {
            this.remote = secure
            this.#serves = owner.serves
            ;(this.link = links.create(secure, this)).start()
          })
        : links.create(channel, this)
  }

  get keepsQueue(): boolean {
    return this.connection !== undefined && this.#host.outlivesConnection(this.pipe as LinkedPipe)
  }

  close(refusal?: Error): void {
    this.#refused = refusal !== undefined
    this.link.destroy(refusal)
  }

  /**
   * Ends a connection whose peer may have more to read, and resolves when it has closed. One that we
   * have paused is ended too: nobody will read it any more, and its peer may be waiting for us.
   */
  endBeforeExit(): Promise<void> {
    const {link, pipe} = this
    if (pipe?.link !== link || !(link.mayHaveUnread || pipe.quota.full)) return Promise.resolve()
    return new Promise(resolve => {
      this.#onClosed = resolve
      pipe.disconnect()
      link.end()
    })
  }

  /** Tells the peer if the owner has begun or ceased to serve. */
  updateServes(): void {
    const {serves} = this.#owner
    if (this.connection === undefined || serves === this.#serves) return
    this.link.sendCommand?.({name: "SERVES", serves: (this.#serves = serves)})
  }

  /** On a congested link, changes are queued, and a repeated subscription is dropped. */
  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void {
    if (this.link.lossless || (!this.link.congested && this.#pendingSubscriptions === undefined)) {
      this.#writeSubscription(wanted, topic)
    } else if (isChange) {
      ;(this.#pendingSubscriptions ??= new SubscriptionChanges()).add(wanted, topic, undefined)
    }
  }

  reserveSeat(routingId: Buffer | undefined): void {
    if (!this.#host.closing) this.#host.reserveSeat(this, routingId)
  }

  onOpen(result: HandshakeResult): void {
    const handshake = withIdentityOf(this.remote, result)
    const [owner, host] = [this.#owner, this.#host]
    const pipe = (this.pipe = result.socketType === PROBE ? undefined : host.pipeFor(handshake))
    if (pipe === undefined) {
      this.close()
      return
    }
    const conflation = owner.options.conflate || (handshake.conflation ?? false)
    // Only on the first connection: messages still unread were queued under the earlier setting.
    if (pipe.connection === undefined) pipe.quota.conflation = owner.traits.receives && conflation
    const info = {handshake, address: this.remote.address, endpoint: host.name}
    const {peer} = (this.connection = owner.registry.admit(pipe, info, this))
    pipe.connect(this.link, this.#end.bind(this))
    this.updateServes()

    host.onOpened(this, this.connection)
    if (pipe.attached) this.#sendInitialMessages()
    if (owner.traits.name !== "STREAM") {
      host.emit(withDetails({type: "handshake", address: host.name}, {peer}))
    }
    pipe.flush()
  }

  hasRoomFor(bytes: number, canWait = false): boolean {
    const {pipe} = this
    if (!pipe?.attached) return true
    return pipe.quota.hasRoomFor(bytes) && !(canWait && this.#owner.crowd?.holdsBack(pipe.quota))
  }

  onMessage(frames: Buffer[]): void {
    const connection = this.connection as PeerConnection
    if (connection.pipe.attached) {
      this.#takenSinceDrained++
      this.#owner.registry.deliver(frames, connection)
    } else if (!this.#host.closing) {
      countDropped(this.#owner.counters, "discarded", "it came from a peer that has been detached")
    }
  }

  onSubscriptionCommand(command: SubscriptionCommand, topic: Buffer): void {
    const connection = this.connection as PeerConnection
    if (connection.pipe.attached)
      this.#owner.registry.onSubscriptionCommand(connection, command, topic)
  }

  onCommand(command: ExtensionCommand): void {
    const pipe = this.pipe as LinkedPipe
    const {name} = command
    if (name === "DRAIN" || name === "DRAINED") {
      if (this.#hasReceived[name]) return
      this.#hasReceived[name] = true
      this.trace?.(`received ${name}`)
    }
    if (name === "DRAINED") this.#takenSinceDrained = 0
    if (name === "TAKEN") this.#takenByPeer = this.#hasReceived.DRAIN ? command.count : undefined
    else if (pipe.attached)
      this.#owner.registry.onCommand(this.connection as PeerConnection, command)
    else if (name === "DRAIN") pipe.retire("drain")
  }

  onBatchEnd(bytesRead = 0): void {
    this.#owner.onRead(bytesRead)
    this.#host.wakeWaiters()
  }

  onDrain(): void {
    if (!this.#closed && this.connection) {
      this.#flushSubscriptions()
      this.pipe?.flush()
    }
    this.#host.wakeWaiters()
  }

  onClose(reason: Error | undefined, unwritten: number): void {
    const owner = this.#owner
    const {connection, pipe} = this
    this.#closed = true
    const lost = pipe?.lostWith(unwritten, this.#takenByPeer) ?? 0
    countDropped(
      owner.counters,
      "connection-lost",
      "the connection closed while they were on their way",
      lost,
    )
    if (connection && reason instanceof TooLarge)
      countDropped(owner.counters, "too-large", reason.message)
    this.#host.onDropped(lost)
    if (connection && pipe)
      owner.registry.disconnected(connection, {keepsPipe: this.keepsQueue, sent: pipe.disconnect()})
    if (reason !== undefined && !this.#isEstablished) {
      countHandshakeFailure(owner.counters, reasonOf(reason))
      this.#host.onFailed(reason)
    }
    this.#report(reason)
    this.#host.onClosed(this, reason)
    this.#onClosed?.()
    this.#host.wakeWaiters()
  }

  get #isEstablished(): boolean {
    return this.connection !== undefined && !this.#refused
  }

  /** A peer that has sent more since its DRAINED can then count what came too late. */
  #end(): void {
    if (
      this.#hasReceived.DRAINED &&
      ADDRESSING_TYPES.includes(this.connection?.peer.socketType ?? "")
    )
      this.link.sendCommand?.({name: "TAKEN", count: this.#takenSinceDrained})
    this.link.end()
  }

  /** What has to precede the queued messages on each new connection. */
  #sendInitialMessages(): void {
    const {options, topics} = this.#owner
    const greeting = options.probeRouter ? EMPTY : options.welcomeMessage
    if (greeting !== undefined) this.link.send([greeting])
    for (const topic of topics) this.sendSubscription(true, fromBinaryString(topic), true)
  }

  #flushSubscriptions(): void {
    while (this.#pendingSubscriptions !== undefined && !this.link.congested) {
      const change = this.#pendingSubscriptions.shift()
      if (change === undefined) this.#pendingSubscriptions = undefined
      else this.#writeSubscription(change.subscribe, change.topic)
    }
  }

  #writeSubscription(wanted: boolean, topic: Uint8Array): void {
    const {subscribeCommand = "SUBSCRIBE"} = this.#owner.traits
    this.link.sendSubscription(wanted ? subscribeCommand : CANCEL_COMMANDS[subscribeCommand], topic)
  }

  #report(reason: Error | undefined): void {
    // As in libzmq, the program is not told of a close that it asked for.
    if (reason === undefined && this.#host.closing) return
    const address = this.#host.name
    let error: Error | undefined = reason && asErrnoError(reason)
    // Like libzmq, report a protocol error this way even when it comes after the handshake.
    if (reason && (!this.#isEstablished || reason instanceof ProtocolError)) {
      const event = failureEvent(address, reason)
      const {peerKey} = this.link
      const publicKey = peerKey ? z85.encode(peerKey) : this.connection?.peer.publicKey
      const details = {peerAddress: this.remote.address, publicKey, reason: reasonOf(reason)}
      this.#host.emit(withDetails(event, details))
      error = event.error
    }
    this.#host.emit(
      withDetails({type: "disconnect", address}, {peer: this.connection?.peer, error}),
    )
  }
}

/** The authenticator's word on who the peer is comes before that of `handleUpgrade`. */
function withIdentityOf({userId, certificate}: Remote, result: HandshakeResult): HandshakeResult {
  const {admission} = result
  const handshake = certificate ? {...result, certificate} : result
  if (userId === undefined || admission?.userId !== undefined) return handshake
  return {...handshake, admission: {...admission, userId}}
}
