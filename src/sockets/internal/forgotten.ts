import {after} from "../../platform/node/clock.js"
import type {Core} from "./core.js"

/** In ms. */
const CHECK_INTERVAL = 250

/** Closes the sockets that the program has let go of. So a Core may refer to its socket only while in use. */
export const forgotten = new FinalizationRegistry<Core>(closeWhenSent)

/**
 * A close ties each message to one peer, which may never come. The program has not asked for that, so
 * the socket spends its linger open, as it would at an exit.
 */
function closeWhenSent(core: Core): void {
  if (core.isClosed) return
  const {linger} = core.options
  if (linger === 0 || !hasUnsent(core)) {
    core.close()
    return
  }
  const wait = linger < 0 ? CHECK_INTERVAL : Math.min(linger, CHECK_INTERVAL)
  after(wait, () => {
    if (linger > 0 && !core.isClosed) core.setLinger(linger - wait)
    closeWhenSent(core)
  })
}

function hasUnsent(core: Core): boolean {
  const isInPipe = core.endpoints.unsentAt() !== undefined
  return isInPipe || (core.pattern.unassigned > 0 && !core.isOutOfPeers)
}
