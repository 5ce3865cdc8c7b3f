import {MAC_SIZE, NONCE_SIZE} from "../../crypto/back-end.js"
import type {BoxKey} from "../../crypto/box-key.js"
import {ProtocolError} from "../../zmtp/errors.js"
import {COMMAND, MORE} from "../../zmtp/frame.js"
import type {FrameCipher} from "../../zmtp/mechanism.js"
import {malformed, SHORT_NONCE} from "./boxes.js"

//  MESSAGE:  "\x07MESSAGE" (8) | short nonce (8) | MAC (16) | flags (1) | text
//                                                 \_ the box, under the session key _/
const NAME = Buffer.from("\x07MESSAGE", "latin1")
const NONCE_AT = NAME.length
const BOX_AT = NONCE_AT + SHORT_NONCE
const TEXT_AT = BOX_AT + MAC_SIZE + 1

/** Inside the box, libzmq marks a command with this bit and not with the frame's own. */
const INNER_COMMAND = 0x02
const FLAG_BYTES = [0, MORE, INNER_COMMAND].map(flags => Uint8Array.of(flags))

/** A whole nonce is 16 bytes that name its direction, and then the short nonce: a 64-bit counter. */
const COUNTER_AT = NONCE_SIZE - SHORT_NONCE

/** CURVE's MESSAGE command. Each direction's counter goes up by exactly one for each frame. */
export class MessageCipher implements FrameCipher {
  readonly overhead = TEXT_AT
  readonly #key: BoxKey
  /** The last nonce that was used in each direction. */
  readonly #ours: Uint8Array
  readonly #theirs: Uint8Array

  /** `sent` and `seen` start with the last short nonces of the handshake, ours and the peer's. */
  constructor(key: BoxKey, asServer: boolean, sent: Uint8Array, seen: Uint8Array) {
    this.#key = key
    this.#ours = wholeNonce(asServer, sent)
    this.#theirs = wholeNonce(!asServer, seen)
  }

  seal(flags: number, text: Uint8Array, bytes: Uint8Array, start: number): void {
    const nonce = this.#ours
    const head = FLAG_BYTES[flags & COMMAND ? INNER_COMMAND : flags & MORE]
    try {
      increment(nonce)
      for (let i = 0; i < NONCE_AT; i++) bytes[start + i] = NAME[i]
      for (let i = 0; i < SHORT_NONCE; i++) bytes[start + NONCE_AT + i] = nonce[COUNTER_AT + i]
      this.#key.seal(nonce, head, text, bytes, start + BOX_AT)
    } catch (error) {
      // The output may hold the frame in clear, or whatever its memory was last used for.
      bytes.fill(0, start, start + TEXT_AT + text.length)
      throw error
    }
  }

  open(bytes: Uint8Array, start: number, end: number): Uint8Array {
    checkName(bytes, start, end)
    if (end - start < TEXT_AT) throw malformed("MESSAGE", "is truncated")
    const nonce = this.#theirs
    increment(nonce)
    checkCounter(nonce, bytes, start + NONCE_AT)
    const opened = this.#key.open(nonce, bytes, start + BOX_AT, end)
    if (opened === undefined)
      throw new ProtocolError("ERR_ZMTP_CRYPTOGRAPHIC", "the peer's MESSAGE does not decrypt")
    opened[0] = opened[0] & INNER_COMMAND ? COMMAND : opened[0] & MORE
    return opened
  }

  wipe(): void {
    this.#key.wipe()
  }
}

function wholeNonce(isFromServer: boolean, short: Uint8Array): Uint8Array {
  const nonce = new Uint8Array(NONCE_SIZE)
  nonce.set(Buffer.from(isFromServer ? "CurveZMQMESSAGES" : "CurveZMQMESSAGEC", "latin1"))
  nonce.set(short.subarray(0, SHORT_NONCE), COUNTER_AT)
  return nonce
}

/** At the counter's end it throws and changes nothing, so no nonce is ever used twice. */
function increment(nonce: Uint8Array): void {
  let at = NONCE_SIZE - 1
  while (at >= COUNTER_AT && nonce[at] === 0xff) at--
  if (at < COUNTER_AT)
    throw new ProtocolError("ERR_ZMTP_INVALID_SEQUENCE", "this connection has used every nonce")
  nonce[at]++
  while (++at < NONCE_SIZE) nonce[at] = 0
}

function checkName(bytes: Uint8Array, start: number, end: number): void {
  for (let i = 0; i < NONCE_AT; i++) {
    if (start + i < end && bytes[start + i] === NAME[i]) continue
    const message = "the peer sent something other than MESSAGE after the handshake"
    throw new ProtocolError("ERR_ZMTP_UNEXPECTED_COMMAND", message)
  }
}

/** Frames are sealed one by one, so a gap would let an attacker on the path join parts of two messages. */
function checkCounter(expected: Uint8Array, bytes: Uint8Array, start: number): void {
  for (let i = 0; i < SHORT_NONCE; i++) {
    const ahead = bytes[start + i] - expected[COUNTER_AT + i]
    if (ahead === 0) continue
    const message =
      ahead < 0
        ? "the peer repeated or lowered its nonce: a message was replayed or reordered"
        : "the peer's nonce has skipped: a frame was left out on the way"
    throw new ProtocolError("ERR_ZMTP_INVALID_SEQUENCE", message)
  }
}
