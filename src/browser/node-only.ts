/** What a page has no use for: other threads, tcp and udp, and the draft socket types. */
import type {ProcessWide as Real} from "../transports/threads/process-wide.js"
import {errnoError} from "../util/errors.js"

export class ProcessWide implements Pick<Real, keyof Real> {
  static lookForZapHandler = (): "none" => "none"
  offer = (): (() => void) => () => undefined
  seek = (): undefined => undefined
  isOffered = (): boolean => false
  isSurelyOffered = (): boolean => false
  callZapHandlerOfCopy = (): undefined => undefined
}

export const BackgroundEndpoints = lacking("background")
export const parseSubnet = lacking("tcpAcceptFilter")
export const RawLink = lacking("tcp")

const udp = lacking("udp")
export {udp as DatagramEndpoint, udp as DatagramLink}

const draft = lacking("draft sockets")
export {
  draft as ClientPattern,
  draft as DatagramPattern,
  draft as DishPattern,
  draft as GatherPattern,
  draft as RadioPattern,
  draft as ScatterPattern,
  draft as ServerPattern,
}

export const rehearse = (): void => undefined

/** Stands for a function or a class. An arrow could not be called with `new`. */
function lacking(what: string): () => never {
  return function () {
    throw errnoError("ENOTSUP", undefined, `Operation not supported: a browser has no ${what}`)
  }
}
