import type {ServiceHost} from "../../core/host.js"
import {countDropped} from "../../core/pipes/counters.js"
import {type Failure, parseCallFrame, type StreamFrame} from "../call-frame.js"
import {receivedError} from "../service-error.js"
import {type Call, UNSUPPORTED} from "./call.js"
import type {Callee} from "./callee.js"
import * as failures from "./failures.js"

/** How an answer can end an attempt. */
export interface Outcomes {
  succeed(callee: Callee, call: Call, reply: Buffer[]): void
  /** Another attempt may follow. */
  failAttempt(callee: Callee, call: Call, why: failures.Why): void
  failCall(callee: Callee, call: Call, error: Error): void
  /** It was not run, and goes on waiting at no cost in retries. */
  takeBack(call: Call): void
}

/** Reads what a caller's peers send, and finds the call that each message is for. */
export class Answers {
  readonly #host: ServiceHost
  readonly #outcomes: Outcomes

  constructor(host: ServiceHost, outcomes: Outcomes) {
    this.#host = host
    this.#outcomes = outcomes
  }

  /** Returns false for a message that has nothing to do with calls. */
  read(callee: Callee, frames: Buffer[]): boolean {
    const frame = frames.at(1)?.length === 0 ? parseCallFrame(frames[0]) : undefined
    switch (frame?.kind) {
      case undefined:
        return this.#onUntagged(callee, frames)
      case "request":
        this.#onReply(callee, frame.id, frames.slice(2))
        break
      case "item":
      case "end":
      case "credit":
        this.#onStreamFrame(callee, frame, frames.slice(2))
        break
      case "error":
        this.#onFailure(callee, frame.id, {...frame, details: frames.at(2)})
        break
      case "hello":
        callee.onHello(frame.id, frame)
        break
      case "drain":
        this.#onDrain(callee, frame.id)
    }
    return true
  }

  #onUntagged(callee: Callee, frames: Buffer[]): boolean {
    const {untagged} = callee
    if (untagged?.envelope === "none") {
      this.#onReply(callee, untagged.id, frames)
    } else if (untagged && frames.length > 1 && frames[0].length === 0) {
      this.#onReply(callee, untagged.id, frames.slice(1))
    } else {
      callee.strays++
      return false
    }
    return true
  }

  #onReply(callee: Callee, id: number, reply: Buffer[]): void {
    const call = callee.onAnswered(id)
    if (call === undefined) {
      countDropped(this.#host.counters, "call-ended", "no call is waiting for this reply")
    } else if (call.streams?.body && !callee.isGreeted) {
      this.#fail(callee, call, failures.BODY_UNSEEN)
    } else if (call.streams?.replies?.hasBegun) {
      this.#fail(callee, call, ["connection-lost", "the peer has sent a reply within its stream"])
    } else {
      this.#host.counters.received++
      call.streams?.replies?.push(reply)
      this.#outcomes.succeed(callee, call, reply)
    }
  }

  #onStreamFrame(callee: Callee, frame: StreamFrame, message: Buffer[]): void {
    const call = callee.calls.get(frame.id)
    if (call === undefined) {
      // The call was given up before the hello, or on a connection whose close the server cannot see.
      if (frame.kind === "credit" || (frame.kind === "item" && frame.count === 0))
        callee.answer("cancel", frame.id)
      return
    }
    if (frame.kind !== "credit" && !call.streams?.replies) {
      this.#fail(callee, call, failures.reported("stream not accepted"))
    } else if (!callee.isGreeted) {
      this.#fail(callee, call, failures.reported("behind a proxy"))
    } else {
      const breach = call.streams?.receive(frame, message)
      if (breach?.code === "EPROTO") this.#fail(callee, call, ["connection-lost", breach])
      else if (breach) this.#outcomes.failCall(callee, call, breach)
      else if (frame.kind === "end") this.#onEnd(callee, frame.id)
    }
  }

  #onEnd(callee: Callee, id: number): void {
    this.#outcomes.succeed(callee, callee.onAnswered(id) as Call, [])
  }

  #onFailure(callee: Callee, id: number, failure: Failure): void {
    const {reason, mayHaveRun} = failure
    const call = callee.onAnswered(id)
    if (call === undefined) return
    // Only where it cannot happen again, or a peer could keep a call going round for ever.
    const isHandedBack =
      (reason === "no room" && callee.wasSentBeforeHello(id)) ||
      (reason === "draining" && !callee.isCandidate)
    if (isHandedBack && !mayHaveRun && !call.streams?.isCommitted) {
      this.#outcomes.takeBack(call)
      return
    }
    call.mayHaveRun ||= mayHaveRun
    if (reason === "service error") this.#outcomes.failCall(callee, call, receivedError(failure))
    else if (UNSUPPORTED.includes(reason))
      this.#outcomes.failCall(callee, call, call.error(...failures.reported(reason)))
    else this.#outcomes.failAttempt(callee, call, failures.reported(reason))
  }

  #onDrain(callee: Callee, id: number): void {
    if (!callee.isGreeted) return
    if (callee.pipe.state === "active") this.#host.registry.retireInPlace(callee.connection.sender)
    callee.answer("drained", id)
  }

  /** For an answer that shows that the request has run, and cannot be used. */
  #fail(callee: Callee, call: Call, why: failures.Why): void {
    call.mayHaveRun = true
    this.#outcomes.failCall(callee, call, call.error(...why))
  }
}
