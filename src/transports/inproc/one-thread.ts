/** Takes the place of `process-wide.ts` in a page, where no other thread shares our names. */
import type {ProcessWide as Real} from "./process-wide.js"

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
