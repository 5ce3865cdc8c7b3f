import {KEY_SIZE} from "../crypto/back-end.js"
import {randomBytes} from "../crypto/keys.js"
import {CurveClient} from "../mechanisms/curve/client.js"
import {type Clock, CookieJar} from "../mechanisms/curve/cookies.js"
import {CurveServer} from "../mechanisms/curve/server.js"
import {ServerKeys} from "../mechanisms/curve/server-keys.js"
import {NullMechanism} from "../mechanisms/null.js"
import {PlainClient, PlainServer} from "../mechanisms/plain.js"
import {checkedPublicKey, checkSecurity, mechanismOf} from "../core/options/security.js"
import type {Options} from "../core/options/table.js"
import {after, now} from "../platform/node/clock.js"
import {EMPTY, joinSecret, wipe} from "../util/bytes.js"
import type {Mechanism} from "../zmtp/mechanism.js"

const clock: Clock = {
  now,
  after(delay, call) {
    const timer = after(delay, call)
    return timer.cancel.bind(timer)
  },
}

/** One endpoint's security: its mechanism, and the secrets that it needs. */
export class EndpointSecurity {
  readonly mechanism: Mechanism
  /** Unset once `curveSecretKeys` has taken over, which applies at once. */
  #credentials: Buffer | undefined
  #secret: Buffer | undefined
  #serverKeys: ServerKeys | undefined

  /** `options` are the socket's as they were at the bind or connect. Throws if they are invalid. */
  constructor(options: Options) {
    checkSecurity(options)
    this.mechanism = this.#createMechanism(options)
    this.#credentials = credentialsOf(options)
  }

  hasCredentialsOf(options: Options): boolean {
    const credentials = credentialsOf(options)
    const isSame = this.#credentials?.equals(credentials) ?? options.curveServer
    wipe(credentials)
    return isSame
  }

  /** Does nothing unless it is a CURVE server. */
  setServerKeys(secretKeys: readonly Buffer[]): void {
    if (this.#serverKeys === undefined) return
    this.#serverKeys.replace(secretKeys)
    wipe(this.#credentials)
    this.#credentials = undefined
  }

  wipe(): void {
    this.#serverKeys = undefined
    wipe(this.#secret, this.#credentials)
    this.mechanism.wipe?.()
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
        if (options.curveServer) {
          this.#serverKeys = new ServerKeys(options.curveSecretKeys ?? [curveSecretKey as Buffer])
          return new CurveServer(this.#serverKeys, new CookieJar(clock))
        }
        this.#secret = curveSecretKey ? joinSecret(curveSecretKey) : randomBytes(KEY_SIZE)
        return new CurveClient(curveServerKey as Buffer, this.#secret, checkedPublicKey(options))
    }
  }
}

/** What a peer gets to check, as a secret that can be compared. */
function credentialsOf(options: Options): Buffer {
  const {curveServerKey, curveSecretKey, plainUsername, plainPassword} = options
  const parts = [curveServerKey, curveSecretKey, plainUsername, plainPassword]
  return joinSecret(...parts.flatMap((part = EMPTY) => [Uint8Array.of(part.length), part]))
}
