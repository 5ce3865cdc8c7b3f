import {KEY_SIZE, MAC_SIZE} from "../../crypto/back-end.js"
import type {BoxKey} from "../../crypto/box-key.js"
import {equalInConstantTime, publicKeyOf, randomBytes} from "../../crypto/keys.js"
import {cryptoLoading} from "../../crypto/load.js"
import {copyOf, wipe} from "../../util/bytes.js"
import {because, ProtocolError} from "../../zmtp/errors.js"
import type {Handshake, HandshakeChannel, Mechanism} from "../../zmtp/mechanism.js"
import {
  agree,
  HELLO_PADDING,
  HELLO_ZEROS,
  LONG_NONCE,
  malformed,
  notAuthentic,
  open,
  seal,
  SHORT_NONCE,
  shortNonce,
  TOKEN_SIZE,
  tryToOpen,
  VERSION,
  withKey,
} from "./boxes.js"
import {MessageCipher} from "./cipher.js"
import type {CookieJar, IssuedCookie} from "./cookies.js"
import type {ServerKeys} from "./server-keys.js"

const HELLO_KEY_AT = VERSION.length + HELLO_PADDING
const HELLO_NONCE_AT = HELLO_KEY_AT + KEY_SIZE
const HELLO_SIZE = HELLO_NONCE_AT + SHORT_NONCE + MAC_SIZE + HELLO_ZEROS
const MIN_INITIATE_SIZE = TOKEN_SIZE + SHORT_NONCE + MAC_SIZE + KEY_SIZE + TOKEN_SIZE

/** What the server keeps between WELCOME and INITIATE. None of it is secret. */
interface StateAfterWelcome {
  readonly clientTransientKey: Buffer
  readonly helloNonce: Buffer
  readonly issued: IssuedCookie
  /** The server key that opened HELLO. */
  readonly serverKey: Buffer
}

export class CurveServer implements Mechanism {
  readonly name = "CURVE"
  readonly asServer = true
  readonly loading = cryptoLoading
  readonly #keys: ServerKeys
  readonly #cookies: CookieJar

  /** The caller calls `wipe` when the last connection has closed. */
  constructor(keys: ServerKeys, cookies: CookieJar) {
    this.#keys = keys
    this.#cookies = cookies
  }

  *handshake(channel: HandshakeChannel): Handshake {
    const hello = yield {command: "HELLO", ifClosed: "the peer hung up before HELLO"}
    const state = this.#welcome(channel, hello)

    const initiate = yield {command: "INITIATE", ifClosed: "the peer hung up before INITIATE"}
    const {sessionKey, clientKey, metadata} = this.#verify(initiate, state)

    let cipher: MessageCipher | undefined
    try {
      channel.acceptMetadata(metadata, clientKey, state.serverKey)
      yield {authenticate: {mechanism: "CURVE", publicKey: clientKey}}
      if (!this.#keys.has(state.serverKey)) {
        const problem = "the key that the peer called was withdrawn during its handshake"
        throw because("wrong-server-key", new ProtocolError("ERR_ZMTP_KEY_EXCHANGE", problem))
      }

      channel.reserveSeat()
      const nonce = shortNonce(1)
      channel.send("READY", seal(sessionKey, "READY", nonce, channel.metadata))
      return (cipher = new MessageCipher(sessionKey, true, nonce, initiate.subarray(TOKEN_SIZE)))
    } finally {
      if (cipher === undefined) sessionKey.wipe()
    }
  }

  wipe(): void {
    this.#keys.replace([])
    this.#cookies.wipe()
  }

  #welcome(channel: HandshakeChannel, hello: Buffer): StateAfterWelcome {
    if (hello.length !== HELLO_SIZE) throw malformed("HELLO", "has the wrong length")
    if (hello[0] !== VERSION[0] || hello[1] !== VERSION[1]) {
      throw malformed("HELLO", "is not for CurveZMQ 1.0")
    }
    if (hello.subarray(VERSION.length, HELLO_KEY_AT).some(Boolean)) {
      throw malformed("HELLO", "has padding that is not zero")
    }
    const clientTransientKey = copyOf(hello.subarray(HELLO_KEY_AT, HELLO_NONCE_AT))
    const signature = hello.subarray(HELLO_NONCE_AT)

    for (const key of this.#keys.all) {
      const issued = withKey(clientTransientKey, key.secretKey, helloKey => {
        const zeros = tryToOpen(helloKey, "HELLO", signature)
        if (zeros?.some(Boolean)) throw malformed("HELLO", "has a signature that is not zero")
        return zeros && this.#sendWelcome(channel, helloKey, clientTransientKey)
      })
      if (issued === undefined) continue
      const helloNonce = copyOf(signature.subarray(0, SHORT_NONCE))
      return {clientTransientKey, helloNonce, issued, serverKey: key.publicKey}
    }
    throw because(
      "wrong-server-key",
      notAuthentic("HELLO", "its curveServerKey is probably the wrong key"),
    )
  }

  #sendWelcome(
    channel: HandshakeChannel,
    helloKey: BoxKey,
    clientTransientKey: Buffer,
  ): IssuedCookie {
    const transientSecret = randomBytes(KEY_SIZE)
    const {cookie, issued} = this.#cookies.issue(clientTransientKey, transientSecret)
    const welcome = Buffer.concat([publicKeyOf(transientSecret), cookie])
    wipe(transientSecret)
    channel.send("WELCOME", seal(helloKey, "WELCOME", randomBytes(LONG_NONCE), welcome))
    return issued
  }

  #verify(
    initiate: Buffer,
    {clientTransientKey, helloNonce, issued, serverKey}: StateAfterWelcome,
  ): {sessionKey: BoxKey; clientKey: Buffer; metadata: Buffer} {
    if (initiate.length < MIN_INITIATE_SIZE) throw malformed("INITIATE", "is truncated")
    const cookie = initiate.subarray(0, TOKEN_SIZE)
    const sealed = initiate.subarray(TOKEN_SIZE)
    // Some clients repeat HELLO's nonce. That is safe, since this box has another key.
    if (sealed.subarray(0, SHORT_NONCE).compare(helloNonce) < 0) {
      throw new ProtocolError("ERR_ZMTP_INVALID_SEQUENCE", "the peer lowered its nonce in INITIATE")
    }

    const transientSecret = this.#cookies.redeem(cookie, issued, clientTransientKey)
    let sessionKey: BoxKey | undefined
    try {
      sessionKey = agree(clientTransientKey, transientSecret)
      const text = open(sessionKey, "INITIATE", sealed)
      const clientKey = copyOf(text.subarray(0, KEY_SIZE))
      const vouch = text.subarray(KEY_SIZE, KEY_SIZE + TOKEN_SIZE)

      const vouched = withKey(clientKey, transientSecret, key => open(key, "vouch", vouch))
      if (!equalInConstantTime(vouched, Buffer.concat([clientTransientKey, serverKey]))) {
        const message = "the peer's vouch is for another connection or another server"
        throw new ProtocolError("ERR_ZMTP_KEY_EXCHANGE", message)
      }
      return {sessionKey, clientKey, metadata: text.subarray(KEY_SIZE + TOKEN_SIZE)}
    } catch (error) {
      sessionKey?.wipe()
      throw error
    } finally {
      wipe(transientSecret)
    }
  }
}
