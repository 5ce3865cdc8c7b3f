/**
 * One direction between two threads. What is written is visible to the reader at once, in order,
 * whether or not either event loop turns, and the writer never has to wait.
 *
 * Small messages are copied through a ring buffer in shared memory. Everything else is posted to
 * a MessagePort, tagged with the ring position at which it is to be read. So a full ring only
 * slows messages down. What bounds them is the credit of their pipes.
 *
 * A record in the ring is 32-bit words: the number of pipes and of frames, each pipe's id, and each
 * frame's length with its bytes. A zero in place of a record means "back to the start".
 */

import {type MessagePort, receiveMessageOnPort} from "node:worker_threads"
import {nextTurn} from "../../platform/node/clock.js"
import {asBuffer, toOwnBuffer, ownCopy, ownJoin} from "../../util/bytes.js"
import {Ring} from "../../util/ring.js"
import {type Frames, SHARE_THRESHOLD} from "../../zmtp/frame.js"
import {serialize, deserialize} from "./serialization.js"

const RING_BYTES = 2 * 1024 ** 2
const RING_WORDS = RING_BYTES / 4

// The control words. Those that each side writes have a cache line of their own.
const WORDS_WRITTEN = 0
const POSTED_COUNT = 1
const WORDS_READ = 16
const POSTED_READ = 17
const READER_SLEEPS = 32
const CONTROL_BYTES = 256

/** A message that does not go through the ring. Its small frames are joined, to move as one. */
interface BulkMessage {
  readonly pipes: readonly number[]
  readonly sizes: number[]
  readonly small: Uint8Array
  readonly large: Uint8Array[]
}

type PortMessage = {readonly at: number} & (
  {readonly control: unknown} | {readonly bulk: BulkMessage}
)

interface Recipient {
  /**
   * Frames under SHARE_THRESHOLD are valid only during the call. Each larger one owns its buffer,
   * which `isOnlyPipe` says that no other pipe is given.
   */
  onMessage(pipe: number, frames: Uint8Array[], isOnlyPipe: boolean): void
  onControl(payload: unknown): void
}

export function createThreadQueue(): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(CONTROL_BYTES + RING_BYTES)
  new Int32Array(memory)[READER_SLEEPS] = 1
  return memory
}

abstract class QueueEnd {
  protected readonly port: MessagePort
  protected readonly memory: SharedArrayBuffer
  protected readonly control: Int32Array
  protected readonly words: Int32Array
  /** In words since the start. It wraps around, as do the other counts. */
  protected position = 0

  constructor(port: MessagePort, memory: SharedArrayBuffer) {
    this.port = port
    this.memory = memory
    this.control = new Int32Array(memory, 0, CONTROL_BYTES / 4)
    this.words = new Int32Array(memory, CONTROL_BYTES)
  }
}

export class QueueWriter extends QueueEnd {
  readonly #bytes = new Uint8Array(this.memory, CONTROL_BYTES)
  /** How far the reader was when we last looked. */
  #read = 0

  get postedCount(): number {
    return Atomics.load(this.control, POSTED_COUNT)
  }

  /** Whether the reader has handled the port message that brought the count to `posted`. */
  wasRead(posted: number): boolean {
    return ((Atomics.load(this.control, POSTED_READ) - posted) | 0) >= 0
  }

  writeControl(payload: unknown): void {
    const transfer: ArrayBuffer[] = []
    this.#post({at: this.position, control: serialize(payload, transfer)}, transfer)
  }

  /** With `mayTransfer`, a large frame that is a whole buffer is transferred, and not copied. */
  writeMessage(pipes: readonly number[], frames: Frames, mayTransfer: boolean): void {
    let size = 2 + pipes.length
    for (let i = 0; i < frames.length; i++) size += 1 + Math.ceil(frames[i].length / 4)
    let at = 4 * size < SHARE_THRESHOLD ? this.#reserve(size) : -1
    if (at < 0) {
      this.#postBulk(pipes, frames, mayTransfer)
      return
    }
    const {words, control} = this
    words[at++] = pipes.length
    words[at++] = frames.length
    for (let i = 0; i < pipes.length; i++) words[at++] = pipes[i]
    for (let i = 0; i < frames.length; i++) {
      const frame = frames[i]
      words[at++] = frame.length
      if (frame.length > 0) this.#bytes.set(frame, 4 * at)
      at += (frame.length + 3) >>> 2
    }
    Atomics.store(control, WORDS_WRITTEN, this.position)
    if (Atomics.load(control, READER_SLEEPS) && Atomics.exchange(control, READER_SLEEPS, 0)) {
      this.port.postMessage(null)
    }
  }

  /** Returns the index of `size` contiguous words, or -1 if the ring is full. */
  #reserve(size: number): number {
    const at = this.position & (RING_WORDS - 1)
    const skipped = at + size > RING_WORDS ? RING_WORDS - at : 0
    const end = (this.position + skipped + size) | 0
    if (((end - this.#read) | 0) > RING_WORDS) {
      this.#read = Atomics.load(this.control, WORDS_READ)
      if (((end - this.#read) | 0) > RING_WORDS) return -1
    }
    this.position = end
    if (skipped === 0) return at
    this.words[at] = 0
    return 0
  }

  #postBulk(pipes: readonly number[], frames: Frames, mayTransfer: boolean): void {
    const sizes = frames.map(frame => frame.length)
    const small = ownJoin(frames.filter(frame => frame.length < SHARE_THRESHOLD))
    const large = frames
      .filter(frame => frame.length >= SHARE_THRESHOLD)
      .map(frame => (mayTransfer ? toOwnBuffer(asBuffer(frame)) : ownCopy(frame)))
    const transfer = [small, ...large].map(({buffer}) => buffer as ArrayBuffer)
    this.#post({at: this.position, bulk: {pipes, sizes, small, large}}, transfer)
  }

  #post(posted: PortMessage, transfer: ArrayBuffer[]): void {
    this.port.postMessage(posted, transfer)
    Atomics.add(this.control, POSTED_COUNT, 1)
    Atomics.notify(this.control, POSTED_COUNT)
  }
}

export class QueueReader extends QueueEnd {
  readonly #recipient: Recipient
  readonly #onRead: () => void
  readonly #posted = new Ring<PortMessage>()
  #fetched = 0
  #isReading = false
  #isPollScheduled = false

  /**
   * `onRead` is called after each read that the event loop triggers, but not after a direct `read`.
   */
  constructor(
    port: MessagePort,
    memory: SharedArrayBuffer,
    recipient: Recipient,
    onRead: () => void,
  ) {
    super(port, memory)
    this.#recipient = recipient
    this.#onRead = onRead
    port.on("message", (posted: PortMessage | null) => {
      this.#accept(posted)
      if (!this.#isPollScheduled) this.#poll()
    })
  }

  get isReading(): boolean {
    return this.#isReading
  }

  get hasUnread(): boolean {
    const {control} = this
    if (Atomics.load(control, WORDS_WRITTEN) !== this.position || this.#posted.length > 0)
      return true
    return ((Atomics.load(control, POSTED_COUNT) - this.#fetched) | 0) > 0
  }

  /** Blocks the thread until there is a port message. Returns false on timeout. */
  waitForPosted(timeout: number): boolean {
    // The count can be behind what we have fetched, and stays so if the writer has been killed.
    const posted = Atomics.load(this.control, POSTED_COUNT)
    if (this.#posted.length > 0 || ((posted - this.#fetched) | 0) > 0) return true
    return Atomics.wait(this.control, POSTED_COUNT, posted, timeout) !== "timed-out"
  }

  /** Hands over all that has been written so far. */
  read(): void {
    if (this.#isReading) return
    this.#isReading = true
    try {
      // In this order, so that every port message positioned before `end` has been fetched.
      const end = Atomics.load(this.control, WORDS_WRITTEN)
      this.#fetchPosted()
      for (;;) {
        const posted = this.#posted.peek()
        if (posted?.at === this.position) this.#readPosted(posted)
        else if (this.position !== end) this.#readRecord()
        else break
      }
    } finally {
      Atomics.store(this.control, WORDS_READ, this.position)
      this.#isReading = false
    }
  }

  /** Wake-ups cost most, so after finding work the reader polls once more before it sleeps. */
  readonly #poll = (): void => {
    this.#isPollScheduled = false
    if (this.hasUnread) {
      Atomics.store(this.control, READER_SLEEPS, 0)
      this.#schedulePoll()
      this.read()
      this.#onRead()
    } else {
      Atomics.store(this.control, READER_SLEEPS, 1)
      if (Atomics.load(this.control, WORDS_WRITTEN) !== this.position) this.#schedulePoll()
    }
  }

  #schedulePoll(): void {
    if (!this.#isPollScheduled) nextTurn(this.#poll)
    this.#isPollScheduled = true
  }

  #fetchPosted(): void {
    const posted = Atomics.load(this.control, POSTED_COUNT)
    for (
      let next;
      ((posted - this.#fetched) | 0) > 0 && (next = receiveMessageOnPort(this.port));
    ) {
      this.#accept(next.message as PortMessage | null)
      // Taking a message off the port suppresses its `message` event, which would have woken us.
      this.#schedulePoll()
    }
  }

  #accept(posted: PortMessage | null): void {
    if (posted === null) return
    this.#posted.push(posted)
    this.#fetched = (this.#fetched + 1) | 0
  }

  #readPosted(posted: PortMessage): void {
    this.#posted.shift()
    Atomics.add(this.control, POSTED_READ, 1)
    if ("control" in posted) {
      this.#recipient.onControl(deserialize(posted.control))
      return
    }
    const {pipes, sizes, small, large} = posted.bulk
    let [offset, index] = [0, 0]
    const frames = sizes.map(size =>
      size < SHARE_THRESHOLD ? small.subarray(offset, (offset += size)) : large[index++],
    )
    for (const pipe of pipes) this.#recipient.onMessage(pipe, frames, pipes.length === 1)
  }

  #readRecord(): void {
    const {words} = this
    const start = this.position & (RING_WORDS - 1)
    const pipes = words[start]
    if (pipes === 0) {
      this.position = (this.position + RING_WORDS - start) | 0
      return
    }
    const frames = new Array<Uint8Array>(words[start + 1])
    let at = start + 2 + pipes
    for (let i = 0; i < frames.length; i++) {
      const length = words[at++]
      frames[i] = new Uint8Array(this.memory, CONTROL_BYTES + 4 * at, length)
      at += (length + 3) >>> 2
    }
    this.position = (this.position + at - start) | 0
    for (let i = 0; i < pipes; i++)
      this.#recipient.onMessage(words[start + 2 + i], frames, pipes === 1)
  }
}
