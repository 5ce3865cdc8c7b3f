import {BoxKey} from "../../crypto/box-key.js"
import {KEY_SIZE} from "../../crypto/back-end.js"
import {equalInConstantTime, randomBytes} from "../../crypto/keys.js"
import {joinSecret, wipe} from "../../util/bytes.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {LONG_NONCE, open, seal} from "./boxes.js"

/** A key seals cookies for this long, and opens them for as long again: under a minute in all. */
const COOKIE_KEY_PERIOD = 29_000

/** An injected clock, since the protocol layers have no timers of their own. */
export interface Clock {
  now(): number
  /** Must not keep the process alive. Returns a function that cancels the call. */
  after(delay: number, call: () => void): () => void
}

interface CookieKey {
  readonly key: BoxKey
  readonly createdAt: number
  readonly cancelExpiry: () => void
}

/** All that a connection remembers of the cookie it issued. Neither part is a secret. */
export interface IssuedCookie {
  readonly nonce: Buffer
  readonly sealedWith: CookieKey
}

/**
 * Cookies let a server forget its transient secret between WELCOME and INITIATE. If any connection
 * accepted any cookie, a recorded session could be replayed, and we would reuse our nonces under
 * its key. So a cookie is accepted only with the IssuedCookie that its own connection holds, and
 * each handshake redeems only one.
 *
 * A recorded cookie contains the session's secret. Forward secrecy depends on wiping the cookie
 * key, so each key has its own expiry timer, which runs on an idle server too.
 */
export class CookieJar {
  readonly #clock: Clock
  readonly #keys = new Set<CookieKey>()
  #newest: CookieKey | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  issue(clientKey: Buffer, transientSecret: Buffer): {cookie: Buffer; issued: IssuedCookie} {
    const issued = {nonce: randomBytes(LONG_NONCE), sealedWith: this.#sealingKey()}
    const text = joinSecret(clientKey, transientSecret)
    const cookie = seal(issued.sealedWith.key, "cookie", issued.nonce, text)
    wipe(text)
    return {cookie, issued}
  }

  /** Returns the transient secret, which the caller must wipe. */
  redeem(cookie: Buffer, {nonce, sealedWith}: IssuedCookie, clientKey: Buffer): Buffer {
    if (!nonce.equals(cookie.subarray(0, LONG_NONCE))) {
      throw badCookie("was not issued to this connection: the session may be a replay")
    }
    // The timer is late if the event loop was blocked.
    if (this.#age(sealedWith) >= 2 * COOKIE_KEY_PERIOD) this.#expire(sealedWith)
    if (!this.#keys.has(sealedWith)) throw badCookie("has expired")

    const text = open(sealedWith.key, "cookie", cookie)
    if (equalInConstantTime(text.subarray(0, KEY_SIZE), clientKey)) return text.subarray(KEY_SIZE)
    wipe(text)
    throw badCookie("belongs to another key")
  }

  wipe(): void {
    for (const key of this.#keys) this.#expire(key)
  }

  #sealingKey(): CookieKey {
    if (this.#newest && this.#age(this.#newest) < COOKIE_KEY_PERIOD) return this.#newest
    const key: CookieKey = {
      key: BoxKey.random(),
      createdAt: this.#clock.now(),
      cancelExpiry: this.#clock.after(2 * COOKIE_KEY_PERIOD, () => {
        this.#expire(key)
      }),
    }
    this.#keys.add(key)
    return (this.#newest = key)
  }

  #age(key: CookieKey): number {
    return this.#clock.now() - key.createdAt
  }

  #expire(key: CookieKey): void {
    key.cancelExpiry()
    key.key.wipe()
    this.#keys.delete(key)
    if (this.#newest === key) this.#newest = undefined
  }
}

function badCookie(problem: string): ProtocolError {
  return new ProtocolError("ERR_ZMTP_CRYPTOGRAPHIC", `the peer's cookie ${problem}`)
}
