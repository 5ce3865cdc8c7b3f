/**
 * Node gives each read 64 KiB of fresh memory. A reader that copies its frames out has no use for that,
 * and allocating and collecting it costs more than the read. The `onread` option avoids it, but only
 * for a socket that we dial, and from its start. So this sets what that option sets.
 */
import {Socket} from "node:net"
import {bufferOver, ownCopy} from "../util/spans.js"
import type {Borrower} from "./transport.js"

interface Internals {
  _handle?: {useUserBuffer?: (buffer: Buffer) => void} | null
  [field: symbol]: unknown
}

const FIELDS = ["kBuffer", "kBufferCb", "kBufferGen"]
const READ_SIZE = 64 * 1024

const stream = Object.getPrototypeOf(Object.getPrototypeOf(Socket.prototype)) as Socket

/** One serves every socket of this thread, since a read and its callback are one step. */
let memory: Buffer | undefined
let fields: Array<symbol | undefined> | undefined

/** Does nothing unless the socket's insides are as expected. */
export function lendReads(socket: Socket, borrower: Borrower): void {
  const internals = socket as unknown as Internals
  const [buffer, onRead, nextBuffer] = (fields ??= FIELDS.map(name => fieldOf(socket, name)))
  const handle = internals._handle
  if (!buffer || !onRead || !nextBuffer || internals[buffer] !== null || !handle?.useUserBuffer)
    return

  const shared = (memory ??= Buffer.allocUnsafeSlow(READ_SIZE))
  const isWaiting = (): boolean => socket.readableFlowing === true && socket.readableLength === 0
  internals[buffer] = shared
  internals[onRead] = (length: number, bytes: Buffer): boolean => {
    if (!isWaiting()) return socket.push(ownCopy(bytes, 0, length))
    borrower.borrow(length === bytes.length ? bytes : bufferOver(bytes, 0, length))
    return true
  }
  internals[nextBuffer] = (): Buffer | undefined => {
    const next = (socket.readableLength === 0 ? borrower.takeRoom() : undefined) ?? shared
    return next === internals[buffer] ? undefined : next
  }
  // With `onread`, a socket's own `pause` stops reading at once. That costs system calls, and hides a hang-up.
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it becomes a method again
  socket.pause = stream.pause
  handle.useUserBuffer(shared)
}

/** Whether the socket's next read goes straight into a frame. */
export function isReadingIntoFrame(socket: Socket): boolean {
  const buffer = fields?.[0] && (socket as unknown as Internals)[fields[0]]
  return Boolean(buffer) && buffer !== memory
}

function fieldOf(socket: Socket, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(socket).find(({description}) => description === name)
}
