/** This stands for `mechanisms/curve/load`. A page that uses no CURVE fetches none of its code. */
import {cryptoLoading} from "../crypto/load.js"
import type * as Roles from "../mechanisms/curve/roles.js"

export let roles: typeof Roles
let loading: Promise<void> | undefined
let isLoaded = false

export function curveLoading(): Promise<void> | undefined {
  if (isLoaded) return undefined
  return (loading ??= Promise.all([import("../mechanisms/curve/roles.js"), cryptoLoading()]).then(
    ([loaded]) => {
      roles = loaded
      isLoaded = true
    },
  ))
}
