import {assert} from "chai"
import {once} from "node:events"
import {Pull, Subscriber} from "../../src/index.js"
import * as ours from "../../src/v5-compat.js"
import {program, start, startProgram} from "../support/child.js"
import {bound, IN_BACKGROUND, MiB, numbers, until} from "../support/sockets.js"
import {BUILT, opener, joined} from "../support/v5.js"

/** Like Vue's reactive state: an ordinary object that is read from it is wrapped in turn. */
function reactive(target) {
  return new Proxy(target, {
    get(object, key, receiver) {
      const value = Reflect.get(object, key, receiver)
      const isOrdinary = /Object|Array\]/.test(Object.prototype.toString.call(value))
      return isOrdinary && !Buffer.isBuffer(value) ? reactive(value) : value
    },
  })
}

describe("purezmq's version 5 sockets", () => {
  const open = opener(ours)

  it("works behind a Proxy that wraps what is read from it", async () => {
    const state = reactive({rep: open("rep"), req: open("req")})
    state.req.identity = "me"
    joined(state.rep, state.req, "tcp")
    state.rep.on("message", request => state.rep.send(reactive([request, "!"])))
    assert.equal(String(await once(state.req.send("a"), "message")), "a,!")
    assert.deepEqual([state.req.identity, state.req._zmq.state], ["me", ours.STATE_READY])
    assert.isTrue(state.req.close().closed)
  })

  for (const [name, rest] of [
    ["", ""],
    [", with callbacks", ", 0, () => i"],
  ]) {
    it(`holds no memory for the sends of a loop that does not yield${name}`, async () => {
      const sub = await bound(Subscriber)
      sub.subscribe()
      void sub.consume(() => undefined)
      const body = `const pub = zmq.socket("xpub", {linger: 0}).connect("${sub.lastEndpoint}")
          await require("events").once(pub, "message")
          const used = () => (gc(), gc(), process.memoryUsage().heapUsed)
          const before = used()
          for (let i = 0; i < 200_000; i++) pub.send("a"${rest})
          console.log(used() - before)
          process.exit()`
      const child = start(process.execPath, ["--expose-gc", "-e", program(body, BUILT)])
      assert.isBelow(Number(await child.line()), 8 * MiB)
    })
  }

  it("calls back in order, however many there are and whichever had to wait", async () => {
    const pull = await bound(Pull)
    void pull.consume(() => undefined)
    const push = open("push").connect(pull.lastEndpoint)
    const called = []
    for (const number of numbers(30_000)) push.send(number, 0, () => called.push(number))
    await until(() => called.length === 30_000)
    assert.deepEqual(called, numbers(30_000))
  })

  it("calls back once with an error for a send that a close cuts short or precedes", async () => {
    const codes = []
    const note = error => codes.push(error.code)
    open("push").send("a", 0, note).close().close().send("b", 0, note)
    await until(() => codes.length >= 2)
    assert.deepEqual(codes, ["EAGAIN", "EBADF"])
  })

  it("lets a callback's throw be an uncaught exception, and calls the rest", async () => {
    const {stdout} = await startProgram(
      `let [thrown, called] = [0, 0]
       process.on("uncaughtException", () => thrown++).on("exit", () => console.log(thrown, called))
       const pub = zmq.socket("pub")
       for (let i = 0; i < 30_000; i++) pub.send("a", 0, () => called++ % 10_000 || JSON.parse("{"))`,
      BUILT,
    ).done
    assert.equal(stdout, "3 30000\n")
  })

  it("lets the event loop turn while each callback sends again", async () => {
    for (const socket of [open("pub"), open("pub").close()]) {
      let hasTurned = false
      setImmediate(() => (hasTurned = true))
      for (let i = 0; i < 100_000 && !hasTurned; i++)
        await new Promise(resolve => socket.send("a", 0, resolve))
      assert.isTrue(hasTurned)
    }
  })

  it("times out each waiting send of a mandatory router", async () => {
    const router = open("router")
      .setsockopt("ZMQ_ROUTER_MANDATORY", 1)
      .setsockopt("ZMQ_SNDTIMEO", 5)
    const send = () => new Promise<any>(resolve => router.send(["nobody", "a"], 0, resolve))
    for (const {code} of await Promise.all([send(), send()])) assert.equal(code, "EHOSTUNREACH")
  })

  it("sends what a small buffer held at the call, though it had to wait", async () => {
    const buffer = Buffer.from("a")
    const push = open("push").send(buffer)
    buffer.write("b")
    assert.equal(String(await once(joined(push, open("pull"))[1], "message")), "a")
  })

  it("emits what is left after reads, in order, and stops at a pause or close", async () => {
    const [pull, push] = joined(open("pull"), open("push"))
    const seen = []
    pull.on("message", frame => {
      seen.push(String(frame))
      if (seen.length === 2) pull.pause()
      if (seen.length === 4) pull.close()
    })
    for (const number of numbers(6)) push.send(number)
    seen.push(String(pull.read()))
    await until(() => seen.length === 2)
    seen.push(String(pull.read()))
    pull.resume()
    await until(() => pull.closed)
    assert.deepEqual(seen, numbers(4))
  })

  it("gives every message to a loop that awaits one at a time", async () => {
    const [pull, push] = joined(open("pull"), open("push"))
    for (const number of numbers(100)) push.send(number)
    for (const number of numbers(100)) assert.equal(String(await once(pull, "message")), number)
  })

  it("lets the event loop turn while each message brings another", async () => {
    const [pull, push] = joined(open("pull"), open("push"))
    const hasTurned = once(pull, "message").then(() => new Promise(setImmediate))
    let left = 1_000_000
    pull.on("message", () => --left > 0 && push.send("a"))
    push.send("a")
    await hasTurned
    assert.isAbove(left, 0)
  })

  it("lets the event loop turn while it pauses and resumes for each message", async () => {
    const [pull, push] = joined(open("pull"), open("push"))
    const hasTurned = once(pull, "message").then(() => new Promise(setImmediate))
    let left = 100_000
    pull.on("message", async () => {
      pull.pause()
      for (let i = 0; i < 10; i++) await null
      if (--left > 0) push.send("a")
      pull.resume()
    })
    push.send("a")
    await hasTurned
    assert.isAbove(left, 0)
  })

  it("reads from tcp without yielding only in the background", async () => {
    const [pull, push] = joined(open("pull"), open("push"), "tcp")
    pull.pause()
    push.send("a")
    let frames = pull.read()
    while (IN_BACKGROUND && frames === null) frames = pull.read()
    assert.equal(String(frames), IN_BACKGROUND ? "a" : "null")
  })
})
