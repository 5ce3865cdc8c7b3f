/** Takes the place of the features that need Node: the I/O thread, HTTP servers and address filters. */
import {errnoError} from "../../util/errors.js"

export const BackgroundEndpoints = unsupported("background")
export const UpgradeEndpoint = unsupported("handleUpgrade")
export const handleUpgrade = unsupported("handleUpgrade")
export const parseSubnet = unsupported("tcpAcceptFilter")

/** Stands for a function or a class. An arrow could not be called with `new`. */
function unsupported(what: string): () => never {
  return function () {
    throw errnoError("ENOTSUP", undefined, `Operation not supported: a browser has no ${what}`)
  }
}
