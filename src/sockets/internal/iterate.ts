import type {ReceiveLoop} from "../../core/send-receive.js"
import type {ErrnoError} from "../../util/errors.js"

/** What a waiting `receive` fails with when its source closes. */
const CLOSED_CODES = ["EAGAIN", "ENOTSOCK"]

const DONE = {done: true, value: undefined} as const

/**
 * Receives until the source closes. If `status.failure` is set, it then rejects with that. The end of
 * `loop` has to fail its waiting calls, or they would take messages that nobody gets.
 */
export function iterate<T>(
  source: {
    readonly closed: boolean
    receive(): Promise<T>
  },
  loop: ReceiveLoop,
  status?: {readonly failure: Error | undefined},
): AsyncIterator<T, undefined> {
  let hasEnded = false
  const onValue = (value: T): IteratorResult<T, undefined> => ({done: false, value})
  const onError = (error: ErrnoError): IteratorResult<T, undefined> => {
    if (hasEnded || (source.closed && CLOSED_CODES.includes(error.code))) return DONE
    throw error
  }
  return {
    next() {
      if (hasEnded) return Promise.resolve(DONE)
      if (source.closed)
        return status?.failure ? Promise.reject(status.failure) : Promise.resolve(DONE)
      try {
        loop.beforeReceive()
        return source.receive().then(onValue, onError)
      } catch (error) {
        return Promise.reject(error as Error)
      }
    },
    return() {
      hasEnded = true
      loop.end()
      return Promise.resolve(DONE)
    },
  }
}
