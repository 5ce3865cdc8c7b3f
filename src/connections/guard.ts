import {KEY_SIZE, randomBytes} from "../crypto/keys.js"
import {type Admission, judgeKey, judgePassword} from "../mechanisms/authenticators.js"
import {CurveClient} from "../mechanisms/curve/client.js"
import {type Clock, CookieJar} from "../mechanisms/curve/cookies.js"
import {CurveServer} from "../mechanisms/curve/server.js"
import {NullMechanism} from "../mechanisms/null.js"
import {PlainClient, PlainServer} from "../mechanisms/plain.js"
import {checkSecurity, mechanismOf} from "../options/security.js"
import type {Options} from "../options/table.js"
import {askZapHandler} from "../sockets/authentication.js"
import type {Core} from "../sockets/core.js"
import type {Channel} from "../transports/transport.js"
import {EMPTY, joinSecret, wipe} from "../util/bytes.js"
import {Denial} from "../zmtp/errors.js"
import type {Credentials, Mechanism} from "../zmtp/mechanism.js"

const clock: Clock = {
  now: () => performance.now(),
  after(delay, call) {
    const timer = setTimeout(call, delay).unref()
    return () => {
      clearTimeout(timer)
    }
  },
}

/** One endpoint's security: its mechanism, its secrets, and who decides whom it lets in. */
export class Guard {
  readonly mechanism: Mechanism
  readonly #core: Core
  readonly #options: Options
  #secret: Buffer | undefined
  #cookies: CookieJar | undefined

  /** `options` are the socket's as they were at the bind or connect. Throws if they are unsound. */
  constructor(core: Core, options: Options) {
    checkSecurity(options)
    this.#core = core
    this.#options = options
    this.mechanism = this.#createMechanism(options)
  }

  async authenticate(
    credentials: Credentials,
    from: Channel,
    signal: AbortSignal,
  ): Promise<Admission> {
    // The socket's current authenticator, so that a new one governs old endpoints too.
    const {curveAuthenticator, plainAuthenticator} = this.#core.options
    if (credentials.mechanism === "CURVE" && curveAuthenticator) {
      return judgeKey(curveAuthenticator, credentials.publicKey, from.address)
    }
    if (credentials.mechanism === "PLAIN" && plainAuthenticator) {
      const {username, password} = credentials
      return judgePassword(plainAuthenticator, username, password, from.address)
    }

    const {zapDomain: domain, zapEnforceDomain, routingId} = this.#options
    // RFC 27, which zapEnforceDomain asks for: without a domain there is no ZAP.
    if (credentials.mechanism === "CURVE" && zapEnforceDomain && !domain) return {}
    const {hasZapHandler, seesEveryZapHandler} = this.#core.inproc
    // A domain says that a handler is expected. If we cannot tell, we wait for one.
    if (hasZapHandler || (domain && !seesEveryZapHandler)) {
      return askZapHandler(this.#core, credentials, {domain, host: from.host, routingId}, signal)
    }
    if (credentials.mechanism === "PLAIN") {
      throw new Denial(500, "this PLAIN server has neither a plainAuthenticator nor a ZAP handler")
    }
    if (zapEnforceDomain)
      throw new Denial(500, "zapEnforceDomain is set, but no ZAP handler is bound")
    return {}
  }

  wipe(): void {
    wipe(this.#secret)
    this.#cookies?.wipe()
  }

  #createMechanism(options: Options): Mechanism {
    const {curveSecretKey, curveServerKey, plainUsername = EMPTY, plainPassword = EMPTY} = options
    switch (mechanismOf(options)) {
      case null:
        return new NullMechanism(options.zapDomain !== undefined)
      case "plain":
        if (options.plainServer) return new PlainServer()
        return new PlainClient(plainUsername, (this.#secret = joinSecret(plainPassword)))
      case "curve":
        this.#secret = curveSecretKey ? joinSecret(curveSecretKey) : randomBytes(KEY_SIZE)
        if (!options.curveServer) return new CurveClient(curveServerKey as Buffer, this.#secret)
        return new CurveServer(this.#secret, (this.#cookies = new CookieJar(clock)))
    }
  }
}
