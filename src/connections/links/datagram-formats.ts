/** How a message of two frames becomes one datagram, and back. */
import {binaryString, copyOf, fromBinaryString, toOwnBuffer, ownCopy} from "../../util/bytes.js"
import type {Frames} from "../../zmtp/frame.js"

export interface DatagramFormat {
  /** How long the datagram would be. */
  sizeOf(frames: Frames): number
  /** The datagram shares no memory with the frames. */
  encode(frames: Frames): {datagram: Uint8Array; to?: string}
  /** Nothing if it is malformed. */
  decode(datagram: Buffer, from: string): Buffer[] | undefined
}

/** Radio and Dish: the group's length in one byte, the group, and the body. */
export const GROUPED: DatagramFormat = {
  sizeOf: ([group, body]) => 1 + group.length + body.length,
  encode: ([group, body]) => ({
    datagram: Buffer.concat([Uint8Array.of(group.length), group, body]),
  }),
  decode(datagram) {
    if (datagram.length === 0 || datagram[0] >= datagram.length) return undefined
    const bodyStart = 1 + datagram[0]
    return [ownCopy(datagram, 1, bodyStart), ownCopy(datagram, bodyStart)]
  },
}

/** The longest IPv6 address with its zone and port has fewer bytes than this. */
const MAX_ADDRESS_BYTES = 128

/** Datagram: only the body travels. libzmq gives the address as a C string, NUL and all. */
export const ADDRESSED: DatagramFormat = {
  sizeOf: ([, body]) => body.length,
  encode: ([address, body]) => ({
    datagram: copyOf(body),
    to: binaryString(address.subarray(0, MAX_ADDRESS_BYTES)).split("\0", 1)[0],
  }),
  decode: (datagram, from) => [ownCopy(fromBinaryString(`${from}\0`)), toOwnBuffer(datagram)],
}
