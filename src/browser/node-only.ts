/** What a page has no use for: other threads, and tcp addresses. */
import {errnoError} from "../util/errors.js"

export class ProcessWide {
  static lookForZapHandler = (): "none" => "none"
  offer = (): (() => void) => () => undefined
  seek = (): undefined => undefined
  isOffered = (): boolean => false
  callZapHandlerOfCopy = (): undefined => undefined
}

export function BackgroundEndpoints(): never {
  throw notInBrowser("background")
}

export function parseSubnet(): never {
  throw notInBrowser("tcpAcceptFilter")
}

export const withoutTail = (address: string): string => address

function notInBrowser(what: string): Error {
  return errnoError("ENOTSUP", undefined, `Operation not supported: a browser has no ${what}`)
}
