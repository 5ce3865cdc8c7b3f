import type {Pipe} from "../pipes/pipe.js"
import {errnoError} from "../../util/errors.js"
import {DealerPattern} from "./dealer.js"

/** A Dealer with room for one peer. */
export class PairPattern extends DealerPattern {
  #partner: Pipe | undefined

  override attach(pipe: Pipe): void {
    this.#partner ??= pipe
  }

  override admit(pipe: Pipe): void {
    if (!pipe.attached) return
    this.attach(pipe)
    if (pipe !== this.#partner) throw errnoError("ECONNREFUSED", "this Pair already has a peer")
  }

  override onStateChanged(pipe: Pipe): void {
    if (pipe !== this.#partner) return
    super.onStateChanged(pipe)
    if (!pipe.attached) this.#partner = undefined
  }

  override onRoom(pipe: Pipe): void {
    if (pipe === this.#partner) super.onRoom(pipe)
  }
}
