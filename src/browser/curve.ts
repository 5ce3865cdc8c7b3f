/** This stands for `mechanisms/curve/load`. A page that uses no CURVE fetches none of its code. */
import {cryptoLoading} from "../crypto/load.js"
import type * as Roles from "../mechanisms/curve/roles.js"
import {loadOnce} from "../util/once.js"

export let roles: typeof Roles
let isLoaded = false

const load = loadOnce(async () => {
  ;[roles] = await Promise.all([import("../mechanisms/curve/roles.js"), cryptoLoading()])
  isLoaded = true
})

export function curveLoading(): Promise<void> | undefined {
  return isLoaded ? undefined : load()
}
