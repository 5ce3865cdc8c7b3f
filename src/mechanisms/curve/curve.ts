import type {Handshake, HandshakeChannel, Mechanism} from "../../zmtp/mechanism.js"
import type {Clock, CookieJar} from "./cookies.js"
import {curveLoading, roles} from "./load.js"

/** A client has the server's key, and perhaps its own public key, checked. A server has a clock for its cookies. */
export type CurveRole = {serverKey: Buffer; publicKey: Buffer | undefined} | {clock: Clock}

/** CURVE in either role, from before its code has been loaded. */
export class Curve implements Mechanism {
  readonly name = "CURVE"
  readonly asServer: boolean
  readonly loading = curveLoading

  readonly #secretKey: Buffer
  readonly #role: CurveRole
  #side: Mechanism | undefined
  #cookies: CookieJar | undefined

  /** The caller wipes `secretKey`, and calls `wipe`, when the last connection has closed. */
  constructor(secretKey: Buffer, role: CurveRole) {
    this.asServer = "clock" in role
    this.#secretKey = secretKey
    this.#role = role
  }

  handshake(channel: HandshakeChannel): Handshake {
    const role = this.#role
    this.#side ??=
      "clock" in role
        ? new roles.CurveServer(this.#secretKey, (this.#cookies = new roles.CookieJar(role.clock)))
        : new roles.CurveClient(role.serverKey, this.#secretKey, role.publicKey)
    return this.#side.handshake(channel)
  }

  wipe(): void {
    this.#cookies?.wipe()
  }
}
