import type {ServiceHost} from "../services/host.js"
import type {ErrnoError} from "../util/errors.js"

/** What a waiting `receive` fails with when its source closes. */
const CLOSED_CODES = ["EAGAIN", "ENOTSOCK"]

const DONE = {done: true, value: undefined} as const

/** Receives until the source closes. If `status.failure` is set, it then rejects with that. */
export function iterate<T>(
  source: {
    readonly closed: boolean
    receive(): Promise<T>
  },
  status?: Pick<ServiceHost, "failure" | "createLoop">,
): AsyncIterator<T, undefined> {
  const loop = status?.createLoop()
  const onValue = (value: T): IteratorResult<T, undefined> => ({done: false, value})
  const onError = (error: ErrnoError): IteratorResult<T, undefined> => {
    if (source.closed && CLOSED_CODES.includes(error.code)) return DONE
    throw error
  }
  return {
    next() {
      if (source.closed)
        return status?.failure ? Promise.reject(status.failure) : Promise.resolve(DONE)
      try {
        loop?.beforeReceive()
        return source.receive().then(onValue, onError)
      } catch (error) {
        return Promise.reject(error as Error)
      }
    },
    return() {
      loop?.end()
      return Promise.resolve(DONE)
    },
  }
}
