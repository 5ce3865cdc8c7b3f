import type {Listener, Transport} from "../transports/transport.js"
import {Acceptor} from "./acceptor.js"
import {type ConnectionOwner, revoked} from "./owner.js"

/** A `bind`. */
export class Binding extends Acceptor {
  readonly ready: Promise<void>
  /** Not yet set while inproc hands over the connections that were waiting for the name. */
  readonly #listener: Listener | undefined

  constructor(owner: ConnectionOwner, transport: Transport, address: string, server?: object) {
    super(owner, transport)
    this.isOnProgramServer = server !== undefined
    this.lifecycle.take("bind")
    try {
      this.#listener = transport.listen(address, this.settingsFor(server), this)
    } catch (error) {
      this.security.wipe()
      throw error
    }
    this.ready = this.#start(this.#listener)
  }

  get name(): string {
    return this.#listener?.endpoint ?? ""
  }

  /** As in libzmq, an inproc name's connections outlast its `unbind`. */
  get keepsConnectionsAtUnbind(): boolean {
    return this.inProcess
  }

  override prepareTls(tls: object): (() => void) | undefined {
    return this.closing ? undefined : this.#listener?.prepareTls?.(tls)
  }

  /** A certificate cannot be checked again, except by a new connection. */
  override reauthenticate(): void {
    super.reauthenticate()
    for (const {remote, link} of this.handshakes) if (remote.certificate) link.destroy(revoked())
  }

  protected windDown(): void {
    const wasListening = this.lifecycle.activity === "listening"
    if (!this.lifecycle.take("stop")) return
    const address = this.name
    this.#listener?.close()
    if (wasListening) this.emit({type: "close", address})
  }

  async #start(listener: Listener): Promise<void> {
    await listener.ready
    this.onBound()
    const loading = this.security.mechanism.loading?.()
    if (loading) await loading
  }
}
