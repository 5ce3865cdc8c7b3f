import {type BoxKey, MAC_SIZE, NONCE_SIZE} from "../../crypto/box-key.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {COMMAND, MORE, readUint32, writeHeader, writeUint32} from "../../zmtp/frame.js"
import type {FrameCipher} from "../../zmtp/mechanism.js"
import type {Output} from "../../zmtp/output.js"
import {malformed, SHORT_NONCE} from "./boxes.js"

// The body of a MESSAGE: "\x07MESSAGE", a short nonce, and a box that holds flags and the text.
const NAME_HIGH = 0x074d4553
const NAME_LOW = 0x53414745
const NONCE_AT = 8
const BOX_AT = NONCE_AT + SHORT_NONCE
const FLAGS_AT = BOX_AT + MAC_SIZE
const TEXT_AT = FLAGS_AT + 1

/** Inside the box, libzmq marks a command with this bit and not with the frame's own. */
const INNER_COMMAND = 0x02

// Every connection fills in the last eight bytes just before it uses one of these.
const FROM_CLIENT = noncePrefix("CurveZMQMESSAGEC")
const FROM_SERVER = noncePrefix("CurveZMQMESSAGES")

/** CURVE's MESSAGE command. Nonces are 64 bits, kept as two halves so that none is a BigInt. */
export class MessageCipher implements FrameCipher {
  readonly overhead = TEXT_AT
  flags = 0
  readonly #key: BoxKey
  readonly #ourNonce: Uint8Array
  readonly #theirNonce: Uint8Array
  #sentHigh: number
  #sentLow: number
  #seenHigh: number
  #seenLow: number
  /** How far the nonce of the frame that is being opened is ahead of the last. */
  #nonceDelta = 0

  /** `sent` and `seen` are the last short nonces of the handshake, ours and the peer's. */
  constructor(key: BoxKey, asServer: boolean, sent: Uint8Array, seen: Uint8Array) {
    this.#key = key
    this.#ourNonce = asServer ? FROM_SERVER : FROM_CLIENT
    this.#theirNonce = asServer ? FROM_CLIENT : FROM_SERVER
    this.#sentHigh = readUint32(sent, 0)
    this.#sentLow = readUint32(sent, 4)
    this.#seenHigh = readUint32(seen, 0)
    this.#seenLow = readUint32(seen, 4)
  }

  seal(output: Output, flags: number, text: Uint8Array): void {
    if (this.#sentLow < 0xffffffff) this.#sentLow++
    else this.#carrySentNonce()

    const size = TEXT_AT + text.length
    const at = writeHeader(output, 0, size, size)
    const bytes = output.slab
    writeUint32(bytes, at, NAME_HIGH)
    writeUint32(bytes, at + 4, NAME_LOW)
    writeUint64(bytes, at + NONCE_AT, this.#sentHigh, this.#sentLow)
    writeUint64(this.#ourNonce, NONCE_SIZE - SHORT_NONCE, this.#sentHigh, this.#sentLow)
    const tag = flags & COMMAND ? INNER_COMMAND : flags & MORE
    try {
      this.#key.sealTagged(tag, text, this.#ourNonce, bytes, at + BOX_AT)
    } catch (error) {
      // The output may hold the frame in clear, or whatever its slab was last used for.
      bytes.fill(0, at, at + size)
      throw error
    }
  }

  open(bytes: Buffer, start: number, end: number): number {
    this.#checkHeader(bytes, start, end)
    if (!this.#key.openInPlace(bytes, start + BOX_AT, end, this.#theirNonce))
      throw decryptionError()
    this.#advancePeerNonce()
    return flagsOf(bytes[start + FLAGS_AT])
  }

  openToCopy(bytes: Buffer, start: number, end: number): Buffer {
    this.#checkHeader(bytes, start, end)
    const text = this.#key.openTagged(bytes, start + BOX_AT, end, this.#theirNonce)
    if (text === undefined) throw decryptionError()
    this.#advancePeerNonce()
    this.flags = flagsOf(this.#key.tag)
    return text
  }

  wipe(): void {
    this.#key.wipe()
  }

  /** Checks what precedes the box, and readies the nonce that it names. */
  #checkHeader(bytes: Buffer, start: number, end: number): void {
    const size = end - start
    if (
      size < NONCE_AT ||
      readUint32(bytes, start) !== NAME_HIGH ||
      readUint32(bytes, start + 4) !== NAME_LOW
    ) {
      const message = "the peer sent something other than MESSAGE after the handshake"
      throw new ProtocolError("ERR_ZMTP_UNEXPECTED_COMMAND", message)
    }
    if (size < TEXT_AT) throw malformed("MESSAGE", "is truncated")

    const high = readUint32(bytes, start + NONCE_AT)
    const low = readUint32(bytes, start + NONCE_AT + 4)
    this.#nonceDelta = (high - this.#seenHigh) * 2 ** 32 + (low - this.#seenLow)
    if (this.#nonceDelta <= 0) {
      const message = "the peer repeated or lowered its nonce: a message was replayed or reordered"
      throw new ProtocolError("ERR_ZMTP_INVALID_SEQUENCE", message)
    }
    writeUint64(this.#theirNonce, NONCE_SIZE - SHORT_NONCE, high, low)
  }

  /** Call after the box has been authenticated, which also authenticates its nonce. */
  #advancePeerNonce(): void {
    // Frames are sealed one by one, so allowing a gap would let an on-path attacker join parts of
    // two messages.
    if (this.#nonceDelta !== 1) {
      const message = "the peer's nonce has skipped: a frame was left out on the way"
      throw new ProtocolError("ERR_ZMTP_INVALID_SEQUENCE", message)
    }
    if (this.#seenLow < 0xffffffff) {
      this.#seenLow++
    } else {
      this.#seenHigh++
      this.#seenLow = 0
    }
  }

  #carrySentNonce(): void {
    if (this.#sentHigh === 0xffffffff) throw new RangeError("This connection has used every nonce")
    this.#sentHigh++
    this.#sentLow = 0
  }
}

function flagsOf(tag: number): number {
  return tag & INNER_COMMAND ? COMMAND : tag & MORE
}

function decryptionError(): ProtocolError {
  return new ProtocolError("ERR_ZMTP_CRYPTOGRAPHIC", "the peer's MESSAGE does not decrypt")
}

function writeUint64(bytes: Uint8Array, at: number, high: number, low: number): void {
  writeUint32(bytes, at, high)
  writeUint32(bytes, at + 4, low)
}

function noncePrefix(text: string): Uint8Array {
  const nonce = new Uint8Array(new ArrayBuffer(NONCE_SIZE))
  nonce.set(Buffer.from(text, "latin1"))
  return nonce
}
