import {costOf} from "../../core/pipes/receive-quota.js"
import {countDropped, type Counters, type DropReason} from "../../core/pipes/counters.js"
import {type Link, type LinkHandler} from "../../core/pipes/link.js"
import {after, type Timer} from "../../platform/node/clock.js"
import {
  type DatagramPort,
  MAX_DATAGRAM_BYTES,
  type PortHandler,
} from "../../transports/udp/datagram.js"
import type {Frames} from "../../zmtp/frame.js"
import type {SizeLimits} from "../../zmtp/limits.js"
import type {SocketTypeName} from "../../zmtp/socket-types.js"
import {ADDRESSED, type DatagramFormat, GROUPED} from "./datagram-formats.js"

/** Batches drop reports, so that a flood does not cost the I/O thread a message for each drop. */
const DROP_REPORT_DELAY = 20

const PEER_TYPES: Partial<Record<SocketTypeName, SocketTypeName>> = {RADIO: "DISH", DISH: "RADIO"}

/**
 * One message in each datagram, with no handshake. UDP has no back-pressure, so a datagram that
 * does not fit is dropped. It is read first, because the kernel would drop it without counting it.
 */
export class DatagramLink implements Link, PortHandler {
  readonly lossless = false

  readonly #port: DatagramPort
  readonly #peerType: SocketTypeName
  readonly #format: DatagramFormat
  readonly #limits: SizeLimits
  readonly #counters: Counters
  readonly #handler: LinkHandler
  #dropReport: Timer | undefined
  #paused = false
  #closed = false

  constructor(
    port: DatagramPort,
    {socketType, limits}: {socketType: SocketTypeName; limits: SizeLimits},
    counters: Counters,
    handler: LinkHandler,
  ) {
    this.#port = port
    this.#peerType = PEER_TYPES[socketType] ?? socketType
    this.#format = socketType === "DGRAM" ? ADDRESSED : GROUPED
    this.#limits = limits
    this.#counters = counters
    this.#handler = handler
  }

  get congested(): boolean {
    return this.#port.congested
  }

  get hasUnsent(): boolean {
    return this.#port.hasUnsent
  }

  start(): void {
    this.#port.handler = this
    this.#handler.onOpen({socketType: this.#peerType, properties: []})
    this.#handler.onBatchEnd()
  }

  isReady(): boolean {
    return !this.congested
  }

  send(frames: Frames): void {
    if (this.#format.sizeOf(frames) > MAX_DATAGRAM_BYTES) {
      this.#drop("too-large", "it is too large for a datagram")
      return
    }
    const {datagram, to} = this.#format.encode(frames)
    this.#port.send(datagram, to)
  }

  sendSubscription(): void {
    // There are no commands: a Dish filters for itself.
  }

  setPaused(paused: boolean): void {
    this.#paused = paused
  }

  end(): void {
    if (!this.hasUnsent) this.destroy()
  }

  destroy(reason?: Error): void {
    if (this.#closed) return
    this.#closed = true
    this.#port.handler = undefined
    this.#dropReport?.cancel()
    this.#handler.onClose(reason, Number(this.hasUnsent))
  }

  onDatagram(datagram: Buffer, from: string): void {
    const isWanted = !this.#paused && datagram.length <= MAX_DATAGRAM_BYTES
    const frames = isWanted ? this.#format.decode(datagram, from) : undefined
    if (datagram.length > MAX_DATAGRAM_BYTES || (frames && !this.#fitsLimits(frames))) {
      this.#drop("too-large", "this datagram is over a limit")
    } else if (this.#paused || (frames && !this.#handler.hasRoomFor(costOf(frames)))) {
      this.#drop("queue-full", "there is no room for this datagram")
    } else if (frames === undefined) {
      this.#drop("unexpected", "this datagram is unwanted or malformed")
    } else {
      this.#handler.onMessage(frames)
      this.#handler.onBatchEnd(datagram.length)
    }
  }

  onLost(): void {
    this.#drop("no-peer", "the datagram could not be sent")
  }

  onDrain(): void {
    this.#handler.onDrain()
  }

  #fitsLimits(frames: Buffer[]): boolean {
    const {frame, memory} = this.#limits
    return frames[1].length <= frame && costOf(frames) <= memory
  }

  #drop(reason: DropReason, detail: string): void {
    countDropped(this.#counters, reason, detail)
    this.#dropReport ??= after(DROP_REPORT_DELAY, () => {
      this.#dropReport = undefined
      this.#handler.onBatchEnd()
    })
  }
}
