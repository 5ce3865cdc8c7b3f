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
function closeWhenSent(core: Core, linger = core.options.linger): void {
  if (core.isClosed) return
  if (linger !== 0 && hasUnsent(core) && !holdsBackAPeer(core)) {
    const wait = linger < 0 ? CHECK_INTERVAL : Math.min(linger, CHECK_INTERVAL)
    after(wait, closeWhenSent.bind(undefined, core, linger < 0 ? linger : linger - wait))
  } else {
    core.setLinger(linger)
    core.close()
  }
}

/** Nobody will read its inbox, and a peer that cannot write may stop reading. */
function holdsBackAPeer({registry}: Core): boolean {
  return [...registry.pipes].some(({quota}) => quota.full)
}

function hasUnsent(core: Core): boolean {
  const isInPipe = core.endpoints.unsentAt() !== undefined
  return isInPipe || (core.pattern.unassigned > 0 && !core.isOutOfPeers)
}
