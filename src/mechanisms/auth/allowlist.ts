/** Looks a key up in a collection that the program may change at any time, and that holds keys in any form. */
import {isSpelling, keyMatcher, spellingsOf} from "../../keys/key.js"

/** A Set up to this size is searched afresh each time. */
const SMALL = 1024
/** In ms. How long a search of a larger one holds, if its size stays the same. */
const SEARCH_LIFETIME = 1000

/** The entries of a large Set that `has` cannot find, such as Buffers. Usually there are none. */
const searches = new WeakMap<object, {size: number; time: number; irregular: unknown[]}>()

export function isListed(allowlist: Iterable<unknown>, publicKey: Buffer, now: number): boolean {
  const matches = keyMatcher(publicKey)
  if (allowlist instanceof Set) {
    if (spellingsOf(publicKey).some(text => allowlist.has(text))) return true
    if (allowlist.size > SMALL)
      return irregularIn(allowlist, now).some(entry => matches(entry) && allowlist.has(entry))
  }
  for (const entry of allowlist) if (matches(entry)) return true
  return false
}

/** Without this memory, every stranger would cost a pass through the whole Set. */
function irregularIn(set: Set<unknown>, now: number): unknown[] {
  const last = searches.get(set)
  if (last?.size === set.size && now - last.time < SEARCH_LIFETIME) return last.irregular
  const irregular = [...set].filter(entry => !isSpelling(entry))
  searches.set(set, {size: set.size, time: now, irregular})
  return irregular
}
