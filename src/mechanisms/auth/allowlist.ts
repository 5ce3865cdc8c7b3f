/** Looks a key up in a collection that the program may change at any time, and that holds keys in any form. */
import {isSpelling, keyMatcher, spellingsOf} from "../../keys/key.js"

/** A Set up to this size is searched afresh each time. */
const SMALL = 1024
/** In ms. How long a look at a larger one holds, if its size stays the same. */
const LOOK_LIFETIME = 1000

/** When each large Set was last seen to have no entry, such as a Buffer, that `has` would miss. */
const looks = new WeakMap<object, {size: number; time: number}>()

export function isListed(allowlist: Iterable<unknown>, publicKey: Buffer, now: number): boolean {
  if (allowlist instanceof Set) {
    if (spellingsOf(publicKey).some(text => allowlist.has(text))) return true
    if (allowlist.size > SMALL && hasOnlySpellings(allowlist, now)) return false
  }
  const matches = keyMatcher(publicKey)
  for (const entry of allowlist) if (matches(entry)) return true
  return false
}

/** Without this memory, every stranger would cost a pass through the whole Set. */
function hasOnlySpellings(set: Set<unknown>, now: number): boolean {
  const last = looks.get(set)
  if (last?.size === set.size && now - last.time < LOOK_LIFETIME) return true
  looks.delete(set)
  for (const entry of set) if (!isSpelling(entry)) return false
  looks.set(set, {size: set.size, time: now})
  return true
}
