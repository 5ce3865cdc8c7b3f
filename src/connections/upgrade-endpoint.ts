import {type OptionName, OPTIONS} from "../core/options/table.js"
import type {Protection} from "../core/options/security.js"
import {type Peer, parseCertificate} from "../core/pipes/peer.js"
import type {Remote} from "../transports/transport.js"
import {UpgradeHandler} from "../transports/websocket/upgrade-handler.js"
import {remoteOf, type Upgrade} from "../transports/websocket/upgrade.js"
import {Acceptor} from "./acceptor.js"
import {assertCompatible} from "./compatibility.js"
import {type ConnectionOwner, revoked} from "./owner.js"
import type {Session} from "./session.js"

const NAME = "ws://*"

/** Takes the connections of `handleUpgrade`. It is like a `bind` that listens nowhere. */
export class UpgradeEndpoint extends Acceptor {
  readonly name = NAME
  override isOnProgramServer = true
  override isRemovable = false
  readonly #upgrades: UpgradeHandler

  constructor(owner: ConnectionOwner) {
    assertCompatible(owner.traits.name, "bind", NAME, false)
    super(owner, {inProcess: false})
    this.#upgrades = new UpgradeHandler(this.settingsFor(), this)
  }

  /** An option that applies from the next bind has changed since it was made. */
  get isOutdated(): boolean {
    const names = Object.keys(OPTIONS) as OptionName[]
    return names.some(
      name => !OPTIONS[name].live && this.options[name] !== this.owner.options[name],
    )
  }

  /** Each upgrade gets the options of its own time, but those that are connected keep their mechanism. */
  override lacks(protection: Protection): boolean {
    const {kind} = protection
    if (kind === "origins" || kind === "address filter") return false
    return (this.sessions.size > 0 || kind === "client certificates") && super.lacks(protection)
  }

  handleUpgrade(upgrade: Upgrade): void {
    this.#upgrades.handleUpgrade(upgrade)
  }

  /** The upgrades that it has been given count as its connections. */
  override keepOnlyConnections(onLastClosed: () => void): void {
    void this.#upgrades.whenAnswered().then(() => {
      super.keepOnlyConnections(onLastClosed)
    })
  }

  /** The program's check of an upgrade cannot be run again, so `match` is shown what that check said. */
  revokeUnfinished(match: (peer: Peer) => boolean): void {
    for (const upgrade of this.#upgrades.upgradesUnderWay)
      closeIfRevoked(remoteOf(upgrade), match, this.#disconnectUpgrade.bind(this, upgrade))
    for (const session of this.handshakes)
      closeIfRevoked(session.remote, match, disconnectSession.bind(undefined, session))
  }

  protected windDown(): void {
    if (this.lifecycle.take("stop")) this.#upgrades.close()
  }

  #disconnectUpgrade(upgrade: Upgrade): void {
    const stream = this.#upgrades.cancel(upgrade)
    for (const session of this.sessions)
      if ("stream" in session.remote && session.remote.stream === stream) disconnectSession(session)
  }
}

/** The program may keep a peer that it was shown, and disconnect it after the handshake. */
function disconnectSession({connection: sender, link}: Session): void {
  if (sender) sender.peer.disconnect()
  else link.destroy(revoked())
}

function closeIfRevoked(
  {address, userId, certificate}: Remote,
  match: (peer: Peer) => boolean,
  disconnect: () => void,
): void {
  if (userId === undefined && certificate === undefined) return
  try {
    if (
      !match({
        address,
        userId,
        certificate: certificate && parseCertificate(certificate),
        socketType: "",
        metadata: new Map(),
        claims: new Map(),
        draining: false,
        disconnect,
      })
    )
      return
  } catch {
    // It may need what only the handshake would tell, and so might have matched.
  }
  disconnect()
}
