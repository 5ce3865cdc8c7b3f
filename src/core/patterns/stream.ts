import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import {EMPTY, ownCopy} from "../../util/bytes.js"
import {errnoError} from "../../util/errors.js"
import type {Frames} from "../../zmtp/frame.js"
import {RouterPattern} from "./router.js"

/** A Router of plain byte streams. An empty frame means a connection opening or closing. */
export class StreamPattern extends RouterPattern {
  override attach(pipe: Pipe): void {
    if (pipe.setup.connectRoutingId === undefined) this.giveGeneratedId(pipe)
    else super.attach(pipe)
  }

  override connected(sender: PeerConnection): void {
    this.#notify(sender)
  }

  override disconnected(sender: PeerConnection): void {
    this.#notify(sender)
  }

  override get writable(): boolean {
    return true
  }

  override send(frames: Frames): boolean {
    if (frames.length !== 2) throw errnoError("EINVAL", "a Stream sends a routing id and one frame")
    const pipe = this.recipients(frames[0]).at(0)
    if (pipe === undefined) return false
    // `linger: 0` is meant for the socket's own close, and must not cut a response short.
    if (frames[1].length === 0) pipe.hangUp(this.options.linger || -1)
    else if (pipe.hasRoom) pipe.write([frames[1]])
    else return false
    return true
  }

  #notify(sender: PeerConnection): void {
    if (this.options.notify) this.deliver([ownCopy(EMPTY)], sender)
  }
}
