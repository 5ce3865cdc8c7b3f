import {holdProcess, releaseProcess} from "./node/keep-alive.js"

/** One reason to keep the process alive. Setting it twice counts once. */
export class Hold {
  #isHeld = false

  get isHeld(): boolean {
    return this.#isHeld
  }

  set(isHeld: boolean): void {
    if (isHeld === this.#isHeld) return
    this.#isHeld = isHeld
    if (isHeld) holdProcess()
    else releaseProcess()
  }
}
