/** Keeps two threads from binding one inproc name. */
import {nextTurn} from "../../platform/node/clock.js"
import {ThreadMarker} from "../../platform/node/thread-marker.js"
import {errnoError} from "../../util/errors.js"
import {BoundElsewhere} from "../transport.js"

/**
 * How many markers of this thread each name has, counting those that have been left and still show.
 * The copies of this package share it, since each has its own names.
 */
function ownMarkers(): Map<string, number> {
  const holder = process as unknown as Record<symbol, Map<string, number> | undefined>
  return (holder[Symbol.for("purezmq.inproc.claims")] ??= new Map<string, number>())
}

/** Throws if another thread has the name. Returns a function that releases it. */
export function claimName(name: string): (() => void) | undefined {
  if (!ThreadMarker.works) return undefined
  // Only binders join, and each joins before it looks, so two cannot both find nobody.
  const marker = new ThreadMarker(`claim.${name}`)
  if (!ownMarkers().has(name) && marker.hasOtherMembers) {
    marker.leave()
    throw errnoError("EADDRINUSE", new BoundElsewhere(`another thread has bound inproc://${name}`))
  }
  count(name, 1)
  return () => {
    marker.leave()
    nextTurn(nextTurn.bind(undefined, count.bind(undefined, name, -1)))
  }
}

function count(name: string, change: number): void {
  const total = (ownMarkers().get(name) ?? 0) + change
  if (total > 0) ownMarkers().set(name, total)
  else ownMarkers().delete(name)
}
