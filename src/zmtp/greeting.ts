import {printable} from "../util/bytes.js"
import {because, ProtocolError} from "./errors.js"

const GREETING_SIZE = 64
const SIGNATURE_END = 9
const MAJOR = 10
const MINOR = 11
/** The signature and the major version: enough for a peer to send the whole of its own greeting. */
export const GREETING_OPENING = MAJOR + 1
const MECHANISM = 12
const AS_SERVER = 32
/** The first byte of a TLS alert, and of a TLS handshake. */
const TLS_RECORDS = [0x15, 0x16]

export interface Greeting {
  readonly mechanism: string
  /** Of ZMTP. A WebSocket has none. */
  readonly version?: string
  /** Bare ZWS2.0, which passes for NULL. */
  readonly hasNoHandshake?: boolean
  /** A 3.0 peer need not know PING, and takes subscriptions as messages. */
  readonly speaks31: boolean
  /** A guess from libzmq's non-zero padding. No validation of a peer may depend on it. */
  readonly looksLikeLibzmq: boolean
}

export function encodeGreeting(mechanism: string, asServer: boolean): Buffer {
  const bytes = Buffer.alloc(GREETING_SIZE)
  bytes[0] = 0xff
  bytes[SIGNATURE_END] = 0x7f
  bytes[MAJOR] = 3
  bytes[MINOR] = 1
  bytes.write(mechanism, MECHANISM, "latin1")
  bytes[AS_SERVER] = Number(asServer)
  return bytes
}

/**
 * Collects a peer's greeting. An older peer sends less than a whole one, so each byte is validated
 * as it arrives. The padding and the as-server byte are not checked: libzmq puts other values
 * there.
 */
export class GreetingReader {
  readonly #bytes = Buffer.alloc(GREETING_SIZE)
  readonly #quotesStrangers: boolean
  #length = 0

  /** A socket's errors do not quote another protocol's bytes, which could be a secret. */
  constructor(quotesStrangers = false) {
    this.#quotesStrangers = quotesStrangers
  }

  /** Returns how many bytes of `chunk` belong to the greeting. */
  read(chunk: Buffer): number {
    const bytes = this.#bytes
    const used = chunk.copy(bytes, this.#length)
    const length = (this.#length += used)
    if (TLS_RECORDS.includes(bytes[0]))
      throw because("tls", notZmtp3("it speaks TLS, and this endpoint is not tls://"))
    if (this.#quotesStrangers && length > 0 && bytes[0] !== 0xff)
      throw notZmtp3(`it began with "${printable(bytes.toString("latin1", 0, length))}"`)
    if (
      (length > 0 && bytes[0] !== 0xff) ||
      (length > SIGNATURE_END && !(bytes[SIGNATURE_END] & 1))
    ) {
      throw notZmtp3("it is another protocol, or ZMTP 1.0 (ZeroMQ 2)")
    }
    if (length > MAJOR && bytes[MAJOR] < 3) throw notZmtp3("it speaks ZMTP 2.0 (ZeroMQ 3)")
    return used
  }

  /**
   * Only libzmq's signature has arrived, which is all it sends before it closes on a mechanism
   * mismatch.
   */
  get isLibzmqSignatureOnly(): boolean {
    return (this.#length === MAJOR || this.#length === MINOR) && this.#looksLikeLibzmq
  }

  get #looksLikeLibzmq(): boolean {
    return this.#bytes[SIGNATURE_END - 1] !== 0
  }

  get greeting(): Greeting | undefined {
    if (this.#length < GREETING_SIZE) return undefined
    const bytes = this.#bytes
    return {
      mechanism: printable(bytes.toString("latin1", MECHANISM, AS_SERVER).replace(/\0+$/, "")),
      version: `${bytes[MAJOR]}.${bytes[MINOR]}`,
      speaks31: bytes[MAJOR] > 3 || bytes[MINOR] > 0,
      looksLikeLibzmq: this.#looksLikeLibzmq,
    }
  }
}

function notZmtp3(detail: string): ProtocolError {
  return new ProtocolError("ERR_ZMTP_UNSPECIFIED", `the peer does not speak ZMTP 3: ${detail}`)
}
