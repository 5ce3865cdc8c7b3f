/** Browser stubs for the Node-only features: other threads, HTTP servers and address filters. */
import type {ProcessWide as Real} from "../transports/threads/process-wide.js"
import {errnoError} from "../util/errors.js"

export class ProcessWide implements Pick<Real, keyof Real> {
  static lookForZapHandler = (): "none" => "none"
  static watchForZapHandler = (): (() => boolean) => () => false
  claim = (): undefined => undefined
  offer = (): (() => void) => () => undefined
  seek = (): undefined => undefined
  mayBeBoundElsewhere = (): boolean => false
  isBoundInOtherThread = (): boolean => false
  callZapHandlerOfCopy = (): undefined => undefined
}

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
