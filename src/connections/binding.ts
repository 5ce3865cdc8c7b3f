import type {BindSetup, Listener, Transport} from "../transports/transport.js"
import {Acceptor} from "./acceptor.js"
import type {ConnectionOwner} from "./owner.js"
import type {Session} from "./session.js"

/** A `bind`. */
export class Binding extends Acceptor {
  readonly ready: Promise<void>
  /** Not yet set while inproc hands over the connections that were waiting for the name. */
  readonly #listener: Listener | undefined

  constructor(owner: ConnectionOwner, transport: Transport, address: string, setup: BindSetup) {
    super(owner, transport)
    this.isOnProgramServer = setup.server !== undefined
    this.lifecycle.take("bind")
    try {
      this.#listener = transport.listen(address, this.settingsFor(setup), this)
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
    const renewListener = this.closing ? undefined : this.#listener?.prepareTls?.(tls)
    if (renewListener === undefined) return undefined
    return () => {
      renewListener()
      this.tls = tls
    }
  }

  /** What judged a certificate may have changed unseen: the program's own server, or another path's `tls`. */
  protected override escapesRevoke(handshake: Session): boolean {
    return handshake.remote.certificate !== undefined || super.escapesRevoke(handshake)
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
