import {type OptionName, OPTIONS} from "../options/table.js"
import {Route} from "../transports/websocket/route.js"
import type {Upgrade} from "../transports/websocket/upgrade.js"
import {errnoError} from "../util/errors.js"
import {Acceptor} from "./acceptor.js"
import {assertCompatible} from "./compatibility.js"
import type {ConnectionOwner} from "./owner.js"

const NAME = "ws://*"

/** Takes the connections of `handleUpgrade`. It is like a `bind` that listens nowhere. */
export class UpgradeEndpoint extends Acceptor {
  readonly name = NAME
  override isOnProgramServer = true
  override isRemovable = false
  readonly #route: Route

  constructor(owner: ConnectionOwner) {
    assertCompatible(owner.traits.name, "bind", NAME, false)
    super(owner, {inProcess: false})
    this.#route = new Route(this.settingsFor(), this)
  }

  /** An option that applies from the next bind has changed since it was made. */
  get isOutdated(): boolean {
    const names = Object.keys(OPTIONS) as OptionName[]
    return names.some(
      name => !OPTIONS[name].live && this.options[name] !== this.owner.options[name],
    )
  }

  handleUpgrade(upgrade: Upgrade): void {
    this.#route.handleUpgrade(upgrade)
  }

  /** The upgrades that it has been given count as its connections. */
  override keepOnlyConnections(onLastClosed: () => void): void {
    void this.#route.whenAnswered().then(() => {
      super.keepOnlyConnections(onLastClosed)
    })
  }

  /** We cannot ask the program again about a user that it named, so that client has to come again. */
  override reauthenticate(): void {
    this.#route.refuseUpgradesUnderWay()
    for (const {sender, remote, link} of this.sessions) {
      if (sender === undefined && remote.userId !== undefined)
        link.destroy(errnoError("ECONNABORTED", "a call of revoke cut the handshake short"))
    }
    super.reauthenticate()
  }

  protected windDown(): void {
    if (this.lifecycle.take("stop")) this.#route.close()
  }
}
