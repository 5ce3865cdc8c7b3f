/**
 * V8 compiles a function at its first call, and a first connection calls a few hundred. Programs that
 * were written for libzmq connect, wait a few milliseconds and publish, so that time would cost them
 * messages. It is spent beforehand: with the first socket, another goes through a connection in memory.
 */
import {Duplex} from "node:stream"
import {SOCKET_TYPES, typeNumber} from "../patterns/socket-types.js"
import {after} from "../runtime/clock.js"
import {Inproc} from "../transports/inproc.js"
import type {Dial} from "../transports/transport.js"
import {EMPTY, fromBinaryString} from "../util/bytes.js"
import {once} from "../util/once.js"
import {encodeGreeting} from "../zmtp/greeting.js"
import {asFrames} from "./calls.js"
import {Core} from "./core.js"

/** What a publisher says after its greeting: READY, and one message. */
const SCRIPT = "\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03PUB\0\x05topic"

/** Closing has to be compiled too, and nothing waits for that. So it comes this much later. */
const CURTAIN = 200

/** Whatever is dialled, the connection is `stream`. */
class Stage extends Inproc {
  readonly stream = new Duplex({
    read: () => undefined,
    write(_chunk, _encoding, done) {
      done()
    },
  })

  override route(): Dial {
    return done => {
      done({stream: this.stream, address: "", host: ""})
      return () => undefined
    }
  }
}

export const rehearse = once(() => {
  const stage = new Stage(false)
  const core = new Core(SOCKET_TYPES[typeNumber("SUB")], stage, false)
  core.options.linger = 0
  core.endpoints.connect("inproc://rehearsal")
  core.pattern.setSubscribed?.(EMPTY, true)
  core.calls.receive(asFrames, undefined, -1).catch(() => undefined)
  stage.stream.emit("data", encodeGreeting("NULL", false))
  stage.stream.emit("data", fromBinaryString(SCRIPT))
  after(CURTAIN, core.close.bind(core))
})
