/** The little that shared code takes from `node:events`, `node:os` and `node:util/types`. */

export {EventEmitter} from "eventemitter3"

/** A page has no listener that another cannot stop. */
export function addAbortListener(signal: AbortSignal, listener: () => void): void {
  signal.addEventListener("abort", listener)
}

/** Linux's numbers. */
export const constants = {
  errno: {
    ENOENT: 2,
    EIO: 5,
    EBADF: 9,
    EAGAIN: 11,
    EACCES: 13,
    EBUSY: 16,
    EINVAL: 22,
    EMFILE: 24,
    EPIPE: 32,
    ENOTSOCK: 88,
    EMSGSIZE: 90,
    EPROTONOSUPPORT: 93,
    ENOTSUP: 95,
    EADDRINUSE: 98,
    ECONNABORTED: 103,
    ECONNRESET: 104,
    ENOBUFS: 105,
    ETIMEDOUT: 110,
    ECONNREFUSED: 111,
    EHOSTUNREACH: 113,
  },
}

/** Unlike `instanceof`, this holds for a value from another frame. */
function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1)
}

export function isNativeError(value: unknown): value is Error {
  return tagOf(value) === "Error"
}

export function isUint8Array(value: unknown): value is Uint8Array {
  return tagOf(value) === "Uint8Array"
}

export function isAnyArrayBuffer(value: unknown): value is ArrayBufferLike {
  return ["ArrayBuffer", "SharedArrayBuffer"].includes(tagOf(value))
}
