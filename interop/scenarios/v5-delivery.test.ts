/**
 * When a version 5 socket sends and delivers, and what it holds meanwhile. As in v5-oracle.test.ts,
 * ZEROMQ_V5 runs the shared part on zeromq 5.3 too.
 */
import {assert} from "chai"
import {once} from "node:events"
import {createRequire} from "node:module"
import {Pull, Subscriber} from "../../src/index.js"
import * as ours from "../../src/v5-compat.js"
import {program, start, startProgram} from "../../test/support/child.js"
import {afterTest} from "../../test/support/cleanup.js"
import {
  bound,
  freshEndpoint,
  IN_BACKGROUND,
  MiB,
  numbers,
  until,
} from "../../test/support/sockets.js"

const BUILT = require.resolve("../../dist/v5-compat.js")
const LIBRARIES: Array<[title: string, zmq: any, path: string]> = [["purezmq", ours, BUILT]]
const oracle = process.env.ZEROMQ_V5
if (oracle) LIBRARIES.push(["zeromq 5", createRequire(__filename)(oracle), oracle])

function opener(zmq) {
  return (type: string, options = {}) => {
    const socket = zmq.socket(type, {linger: 0, ...options})
    afterTest(() => socket.closed || socket.close())
    return socket
  }
}

function joined(binder, dialer, transport = "inproc") {
  dialer.connect(binder.bindSync(freshEndpoint(transport)).last_endpoint)
  return [binder, dialer]
}

function readAll(socket): string[] {
  const messages = []
  for (let frames; (frames = socket.read());) messages.push(String(frames))
  return messages
}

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

for (const [title, zmq, path] of LIBRARIES) {
  const open = opener(zmq)

  describe(`${title}, delivering as version 5`, () => {
    it("ignores a send after close", async () => {
      const {code, stdout} = await startProgram(
        `for (const type of ["push", "pub", "req", "router", "pull"]) {
           zmq.socket(type).close().send("a").send("b", zmq.ZMQ_SNDMORE).send(["c", "d"])
           const socket = zmq.socket(type).on("error", console.log).close()
           socket.pause()
           socket.send("a").resume()
         }`,
        path,
      ).done
      assert.deepEqual({code, stdout}, {code: 0, stdout: ""})
    })

    it("goes on when one end of a proxy has closed", async () => {
      const [front, client] = joined(open("router"), open("dealer"))
      const back = open("dealer")
      zmq.proxy(front, back)
      const errors = []
      back.on("error", error => errors.push(error)).close()
      for (const text of ["a", "b"]) {
        client.send(text)
        await once(front, "message")
        await new Promise(setImmediate)
      }
      assert.isEmpty(errors)
    })

    it("has its state in _zmq", async () => {
      const pull = open("pull")
      const states = [pull._zmq.state]
      await new Promise<void>(resolve => {
        pull.bind(freshEndpoint(), () => (states.push(pull._zmq.state), resolve()))
        states.push(pull._zmq.state)
      })
      states.push(pull.close()._zmq.state)
      const {STATE_READY, STATE_BUSY, STATE_CLOSED} = zmq
      assert.deepEqual(states, [STATE_READY, STATE_BUSY, STATE_READY, STATE_CLOSED])
    })

    it("is ready again after a bind that fails", async () => {
      const pull = open("pull")
      const state = new Promise(resolve => pull.bind("nonsense", () => resolve(pull._zmq.state)))
      assert.equal(await state, zmq.STATE_READY)
    })

    it("has its options in _zmq, and whether a send waits", async () => {
      const push = open("push")
      push._zmq.setsockopt(zmq.ZMQ_LINGER, 7)
      assert.deepEqual([push.linger, push._zmq.getsockopt(zmq.ZMQ_LINGER)], [7, 7])
      assert.isFalse(push._zmq.pending)
      assert.isTrue(push.send("a")._zmq.pending)
      const [, pull] = joined(push, open("pull"), "tcp")
      await once(pull, "message")
      assert.isFalse(push._zmq.pending)
    })

    it("emits an inproc message and its reply after an immediate set at the send", async () => {
      const [rep, req] = joined(open("rep"), open("req"))
      const order = []
      rep.on("message", request => (order.push("request"), rep.send(request)))
      for (let round = 0; round < 3; round++) {
        req.send("a")
        setImmediate(() => order.push("immediate"))
        await once(req, "message")
        assert.deepEqual(order.splice(0), ["immediate", "request"])
      }
    })

    it("reads an inproc message in the tick of its send", () => {
      const [pull, push] = joined(open("pull"), open("push"))
      pull.pause()
      push.send(["a", "b"]).send("c")
      assert.deepEqual(readAll(pull), ["a,b", "c"])
      push.send("d")
      assert.isNull(pull.close().read())
      assert.isNull(push.read())
    })

    it("reads as much as both inproc high-water marks hold, and holds no more", async () => {
      const [pull, push] = joined(open("pull"), open("push"))
      pull.pause()
      let sent = 0
      for (const number of numbers(5000)) push.send(number, 0, () => sent++)
      await until(() => sent >= 2000)
      await new Promise(setImmediate)
      assert.equal(sent, 2000)
      assert.deepEqual(readAll(pull), numbers(2000))
    })

    it("reads all that has come over tcp at once", async () => {
      const unlimited = (type: string) => open(type).setsockopt(zmq.ZMQ_RCVHWM, 0)
      const [pull, push] = joined(unlimited("pull").monitor(1, 0), open("push"), "tcp")
      pull.pause()
      push.linger = -1
      for (const number of numbers(4999)) push.send(number)
      push.send("4999", 0, () => setImmediate(() => push.close()))
      await once(pull, "disconnect")
      assert.deepEqual(readAll(pull), numbers(5000))
    })

    it("holds back a waiting send while paused", async () => {
      const push = open("push").send("a")
      push.pause()
      const [, pull] = joined(push, open("pull"))
      pull.pause()
      await new Promise(setImmediate)
      assert.isNull(pull.read())
      push.resume()
      assert.deepEqual(readAll(pull), ["a"])
    })

    it("works behind a transparent Proxy", async () => {
      const [pull, push] = joined(new Proxy(open("pull"), {}), new Proxy(open("push"), {}))
      push.send("a")
      assert.equal(String(await once(pull, "message")), "a")
      assert.isTrue(push.close().closed)
    })

    it("works as the prototype of another object", () => {
      const push = open("push")
      Object.create(push).close()
      assert.isTrue(push.closed)
    })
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

describe("a version 5 message with the most frames that a peer may send", () => {
  /** Runs `setup`, in which `server` gets that message `times` times and then a short one. */
  async function run(type: string, setup: string, times = 1) {
    const {code, stdout, stderr} = await startProgram(
      `const server = zmq.socket("${type}").bindSync("tcp://127.0.0.1:*")
       const count = (...frames) => {
         console.log(frames.length)
         if (String(frames.at(-1)) === "last") process.nextTick(process.exit)
       }
       const spread = (depth, ...frames) => depth ? spread(depth - 1, ...frames) : count(...frames)
       ${setup}
       const client = zmq.socket("dealer").connect(server.last_endpoint)
       for (let i = 0; i < ${times}; i++) client.send(Array(65_536).fill(""))
       client.send(["", "last"])`,
      BUILT,
    ).done
    assert.equal(code, 0, stderr)
    const warnings = stderr.matchAll(/PUREZMQ_MESSAGE_DROPPED.* (\d+) so far/g)
    return {
      counts: stdout.trim().split("\n").map(Number),
      dropped: [...warnings].map(match => Number(match[1])),
    }
  }

  it("reaches each listener, and one added with once only once", async () => {
    const setup = `server.once("message", count).on("message", count)
      server.on("message", function () { if (this !== server) process.exit(1) })`
    assert.deepEqual(await run("router", setup), {counts: [65_537, 65_537, 3], dropped: []})
  })

  for (const [name, setup] of Object.entries({
    "a listener": `server.on("message", (...frames) => spread(9, ...frames))`,
    "an async listener": `server.on("message", async (...frames) => spread(9, ...frames))`,
    "the program's own emit": `server.emit = (name, ...frames) => spread(9, ...frames)`,
  })) {
    it(`is dropped and counted if it overflows the stack in ${name}`, async () => {
      assert.deepEqual(await run("router", setup, 11), {counts: [3], dropped: [1, 10]})
    })

    it(`does not leave a rep waiting to reply after an overflow in ${name}`, async () => {
      assert.deepEqual(await run("rep", setup), {counts: [1], dropped: [1]})
    })
  }

  it("leaves a rep's next request alone if the overflow comes after the reply", async () => {
    const setup = `server.on("message", async (...frames) => {
      if (frames.length === 1) {
        await require("events").once(process, "warning")
        return server.send("b", 0, () => count(...frames))
      }
      await require("events").once(server.send("a"), "message")
      spread(9, ...frames)
    })`
    assert.deepEqual(await run("rep", setup), {counts: [1], dropped: [1]})
  })

  it("has a listener's other errors emitted", async () => {
    const setup = `server.once("message", () => Array(-1))
      server.on("error", error => console.log(Number(error instanceof RangeError)))
      server.on("message", count)`
    assert.deepEqual(await run("router", setup), {counts: [1, 3], dropped: []})
  })

  const BACK_END = `const back = zmq.socket("dealer").bindSync("inproc://back")
    zmq.socket("dealer").connect("inproc://back").on("message", count);`

  for (const [name, setup] of Object.entries({
    "zmq.proxy": "zmq.proxy(server, back)",
    "a program's own proxy": `server.on("message", (...frames) => back.send(frames))`,
  })) {
    it(`is dropped by ${name} if a routing id makes it too long`, async () => {
      assert.deepEqual(await run("router", BACK_END + setup), {counts: [3], dropped: [1]})
    })
  }

  it("passes through zmq.proxy if it still fits", async () => {
    const setup = `${BACK_END} server.type = "router"; zmq.proxy(server, back)`
    assert.deepEqual(await run("dealer", setup), {counts: [65_536, 2], dropped: []})
  })
})
