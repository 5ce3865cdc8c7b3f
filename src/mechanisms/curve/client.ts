import {KEY_SIZE, MAC_SIZE} from "../../crypto/back-end.js"
import type {BoxKey} from "../../crypto/box-key.js"
import {publicKeyOf, randomBytes} from "../../crypto/keys.js"
import {cryptoLoading} from "../../crypto/load.js"
import {wipe} from "../../util/bytes.js"
import {
  type Handshake,
  type HandshakeChannel,
  type Mechanism,
  NO_SEAT,
} from "../../zmtp/mechanism.js"
import {
  agree,
  HELLO_PADDING,
  HELLO_ZEROS,
  LONG_NONCE,
  malformed,
  open,
  seal,
  SHORT_NONCE,
  shortNonce,
  TOKEN_SIZE,
  VERSION,
  withKey,
} from "./boxes.js"
import {MessageCipher} from "./cipher.js"

const WELCOME_SIZE = LONG_NONCE + MAC_SIZE + KEY_SIZE + TOKEN_SIZE

export class CurveClient implements Mechanism {
  readonly name = "CURVE"
  readonly asServer = false
  readonly loading = cryptoLoading
  readonly #serverKey: Buffer
  readonly #secretKey: Buffer
  #publicKey: Buffer | undefined

  /** The caller wipes `secretKey` when the last connection has closed, and has checked `publicKey` against it. */
  constructor(serverKey: Buffer, secretKey: Buffer, publicKey?: Buffer) {
    this.#publicKey = publicKey
    this.#serverKey = serverKey
    this.#secretKey = secretKey
  }

  *handshake(channel: HandshakeChannel): Handshake {
    const transientSecret = randomBytes(KEY_SIZE)
    const transientKey = publicKeyOf(transientSecret)
    let helloKey: BoxKey | undefined
    let sessionKey: BoxKey | undefined
    let cipher: MessageCipher | undefined
    try {
      helloKey = agree(this.#serverKey, transientSecret)
      const signature = seal(helloKey, "HELLO", shortNonce(1), Buffer.alloc(HELLO_ZEROS))
      channel.send("HELLO", VERSION, Buffer.alloc(HELLO_PADDING), transientKey, signature)

      const sealedWelcome = yield {
        command: "WELCOME",
        ifClosed: "the peer hung up after HELLO: curveServerKey is probably the wrong key",
        reasonIfClosed: "wrong-server-key",
      }
      if (sealedWelcome.length !== WELCOME_SIZE) throw malformed("WELCOME", "has the wrong length")
      const welcome = open(helloKey, "WELCOME", sealedWelcome)
      const serverTransientKey = welcome.subarray(0, KEY_SIZE)
      const cookie = welcome.subarray(KEY_SIZE)
      sessionKey = agree(serverTransientKey, transientSecret)

      channel.reserveSeat()
      const nonce = shortNonce(2)
      const initiate = Buffer.concat([
        (this.#publicKey ??= publicKeyOf(this.#secretKey)),
        this.#vouch(transientKey, serverTransientKey),
        channel.metadata,
      ])
      channel.send("INITIATE", cookie, seal(sessionKey, "INITIATE", nonce, initiate))

      const ready = yield {
        command: "READY",
        ifClosed: `the peer hung up after INITIATE: the socket types probably do not pair, or it refuses our key or could not check it, or ${NO_SEAT}`,
      }
      if (ready.length < SHORT_NONCE + MAC_SIZE) throw malformed("READY", "is truncated")
      channel.acceptMetadata(open(sessionKey, "READY", ready), this.#serverKey)
      return (cipher = new MessageCipher(sessionKey, false, nonce, ready))
    } finally {
      wipe(transientSecret)
      helloKey?.wipe()
      if (cipher === undefined) sessionKey?.wipe()
    }
  }

  /** Proves that the holder of our permanent key chose this transient key, for this server. */
  #vouch(transientKey: Buffer, serverTransientKey: Buffer): Buffer {
    const text = Buffer.concat([transientKey, this.#serverKey])
    return withKey(serverTransientKey, this.#secretKey, key =>
      seal(key, "vouch", randomBytes(LONG_NONCE), text),
    )
  }
}
