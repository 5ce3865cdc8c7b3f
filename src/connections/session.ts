import type {Sender} from "../pipes/inbox.js"
import type {Introduced, Link, LinkHandler} from "../pipes/link.js"
import {createPeer, principalOf, weightOf} from "../pipes/peer.js"
import type {Pipe} from "../pipes/pipe.js"
import type {Core} from "../sockets/core.js"
import type {Channel} from "../transports/transport.js"
import {asErrnoError} from "../util/errors.js"
import type {Interest} from "../zmtp/commands.js"
import {ProtocolError} from "../zmtp/errors.js"
import type {Endpoint} from "./endpoint.js"
import {failureEvent, withDetails} from "./events.js"

/** One connection's part in a socket: it joins a link to a pipe, and reports what happens to it. */
export class Session implements LinkHandler {
  readonly link: Link
  readonly remote: Channel
  /** Set when the peer has introduced itself, even if it is then turned away. */
  pipe: Pipe | undefined
  /** Set once the handshake is complete. */
  sender: Sender | undefined

  readonly #core: Core
  readonly #endpoint: Endpoint
  #closed = false

  constructor(core: Core, endpoint: Endpoint, channel: Channel) {
    this.#core = core
    this.#endpoint = endpoint
    this.remote = channel
    this.link = endpoint.createLink(channel, this)
  }

  onOpen(introduced: Introduced): void {
    const core = this.#core
    const pipe = (this.pipe = this.#endpoint.pipeFor())
    core.pattern.admit?.(pipe, introduced)

    const routingId = pipe.routingId ?? introduced.routingId
    const peer = createPeer(introduced, this.remote.address, routingId, () => {
      pipe.inbox.discard(sender)
      this.link.destroy()
    })
    const principal = principalOf(introduced)
    if (core.pattern.addressed && (pipe.sender?.principal ?? principal) !== principal)
      pipe.discardQueued()
    const sender = (this.sender = {pipe, peer, routingId, principal, weight: weightOf(introduced)})
    pipe.inbox.conflates = core.options.conflate || introduced.conflates === true
    pipe.connect(this.link, sender)

    this.#endpoint.onOpened(this)
    if (pipe.attached) {
      core.peers.add(peer)
      core.pattern.connected?.(pipe)
    }
    if (core.kind.name !== "STREAM") {
      this.#endpoint.emit(withDetails({type: "handshake", address: this.#endpoint.name}, {peer}))
    }
    pipe.flush()
  }

  onMessage(frames: Buffer[]): void {
    const sender = this.sender as Sender
    if (sender.pipe.attached) this.#core.pattern.deliver(frames, sender)
  }

  onInterest(interest: Interest, topic: Buffer): void {
    const sender = this.sender as Sender
    if (sender.pipe.attached) this.#core.pattern.onInterest?.(sender, interest, topic)
  }

  onSettle(): void {
    this.#core.settle()
  }

  onDrain(): void {
    if (!this.#closed) this.sender?.pipe.flush()
    this.#core.settle()
  }

  onClose(reason: Error | undefined, unsent: number): void {
    const core = this.#core
    const {sender} = this
    this.#closed = true
    core.counters.dropped += unsent
    if (sender !== undefined) {
      sender.pipe.link = undefined
      core.peers.delete(sender.peer)
      if (sender.pipe.attached) core.pattern.disconnected?.(sender.pipe)
    } else if (reason !== undefined) {
      core.counters.handshakeFailures++
    }
    this.#report(reason)
    this.#endpoint.onClosed(this, reason)
    core.settle()
  }

  #report(reason: Error | undefined): void {
    // As in libzmq, the program is not told of a close that it asked for.
    if (reason === undefined && this.#endpoint.closing) return
    const address = this.#endpoint.name
    let error: Error | undefined = reason && asErrnoError(reason)
    // Like libzmq, report a protocol error this way even when it comes after the handshake.
    if (reason && (this.sender === undefined || reason instanceof ProtocolError)) {
      const event = failureEvent(address, reason)
      this.#endpoint.emit(event)
      error = event.error
    }
    this.#endpoint.emit(
      withDetails({type: "disconnect", address}, {peer: this.sender?.peer, error}),
    )
  }
}
