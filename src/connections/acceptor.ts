import {countHandshakeFailure} from "../core/pipes/counters.js"
import type {LinkedPipe} from "../core/pipes/linked-pipe.js"
import type {PeerConnection} from "../core/pipes/pipe.js"
import {ZAP_ENDPOINT} from "../transports/inproc/transport.js"
import {PendingHandshakes, MAX_PENDING_HANDSHAKES} from "../transports/pending-handshakes.js"
import type {Channel, ListenHandler} from "../transports/transport.js"
import {asErrnoError, errnoError} from "../util/errors.js"
import {Endpoint} from "./endpoint.js"
import {reasonOf, withDetails} from "./events.js"
import {overloaded} from "./owner.js"
import type {Session} from "./session.js"

/** An endpoint that peers connect to. Each connection has a pipe that lasts as long as it does. */
export abstract class Acceptor extends Endpoint implements ListenHandler {
  readonly dials = false
  readonly #pendingHandshakes = new PendingHandshakes<Session>()
  #onLastClosed: (() => void) | undefined

  /** Takes no more connections, and calls back as soon as it has none left. */
  keepOnlyConnections(onLastClosed: () => void): void {
    this.isRemovable = false
    this.#onLastClosed = onLastClosed
    this.windDown()
    if (this.sessions.size === 0) onLastClosed()
  }

  onChannel(channel: Channel): void {
    if (this.owner.isOverloaded && !this.inProcess) {
      if ("stream" in channel) channel.stream.destroy()
      else if ("secure" in channel) channel.close()
      this.onError(overloaded(), channel.address)
      return
    }
    this.emit({type: "accept", address: this.name})
    const session = this.open(channel)
    if (!this.inProcess) {
      const problem = `more than ${MAX_PENDING_HANDSHAKES} handshakes are pending, and this is the oldest`
      this.#pendingHandshakes
        .add(session, channel.host)
        ?.link.destroy(errnoError("ENOBUFS", problem))
    }
    session.link.start()
  }

  onError(error: Error, peerAddress?: string): void {
    // On a WebSocket port, these come before the handshake of any one path.
    const reason = (["tls", "timeout", "hung-up"] as const).find(one => one === reasonOf(error))
    if (reason) countHandshakeFailure(this.owner.counters, reason)
    const event = {type: "accept:error", address: this.name, error: asErrnoError(error)} as const
    this.emit(withDetails(event, {peerAddress, reason}))
  }

  pipeFor(): LinkedPipe {
    return this.createPipe({isForHandshake: true})
  }

  outlivesConnection(): boolean {
    return false
  }

  override onOpened(session: Session, sender: PeerConnection): void {
    super.onOpened(session, sender)
    this.#pendingHandshakes.delete(session, session.remote.host)
  }

  override onClosed(session: Session, reason: Error | undefined): void {
    super.onClosed(session, reason)
    this.#pendingHandshakes.delete(session, session.remote.host)
    // Nobody waits for the ZAP reply any more, and unauthenticated peers could pile up requests.
    if (session.pipe && this.name === ZAP_ENDPOINT) this.owner.registry.discardUnread(session.pipe)
    if (session.pipe) this.dropPipe(session.pipe)
    this.finishIfDone()
    if (this.sessions.size === 0) this.#onLastClosed?.()
  }

  protected stop(): void {
    this.windDown()
    for (const session of this.sessions) if (session.connection === undefined) session.close()
  }
}
