import type {PeerConnection} from "../core/pipes/pipe.js"
import type {Frames} from "../zmtp/frame.js"
import type {Window} from "./call-frame.js"

/** What one stream may have unread, besides the message that passes it. */
const STREAM_WINDOW: Window = {messages: 1024, bytes: 256 * 1024}
/** The same for all the streams of one connection, where `maxPeerMemory` is not set. */
const MAX_UNREAD_BYTES = 512 * 1024 ** 2
/** Where it is set, this many streams can be full at once. */
const FEWEST_STREAMS = 16

/** Where the frames of one attempt go. */
export interface Lane {
  readonly id: number
  readonly connection: CallConnection
}

/** One connection, as the calls on it share it. What is written here never moves to another. */
export class CallConnection {
  readonly sender: PeerConnection
  readonly streamWindow: Window
  /** How many messages we have written to it. */
  written = 0
  /** What its streams have received, and the program has yet to read. */
  unreadBytes = 0
  /** Each is called once, when there is room again. */
  readonly awaitingRoom = new Set<() => void>()

  readonly #maxUnreadBytes: number

  constructor(sender: PeerConnection) {
    const {maxBytes} = sender.pipe.quota
    const bytes = Math.min(STREAM_WINDOW.bytes, Math.ceil(maxBytes / FEWEST_STREAMS))
    this.sender = sender
    this.streamWindow = {...STREAM_WINDOW, bytes}
    this.#maxUnreadBytes = maxBytes === Infinity ? MAX_UNREAD_BYTES : maxBytes
  }

  get isOpen(): boolean {
    const {pipe} = this.sender
    return pipe.isConnected && pipe.connection === this.sender
  }

  get hasRoom(): boolean {
    return this.sender.pipe.hasRoomOnConnection
  }

  /** Reading cannot pause for that: the credit which would let the program go on may be next. */
  get holdsTooMuch(): boolean {
    return this.unreadBytes >= this.#maxUnreadBytes
  }

  write(frames: Frames): void {
    if (!this.isOpen) return
    this.written++
    this.sender.pipe.writeToConnection(frames)
  }

  onRoom(): void {
    if (this.awaitingRoom.size === 0 || !this.hasRoom) return
    const waiting = [...this.awaitingRoom]
    this.awaitingRoom.clear()
    for (const wake of waiting) wake()
  }
}
