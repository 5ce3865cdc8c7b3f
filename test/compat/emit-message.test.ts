import {assert} from "chai"
import {startProgram} from "../support/child.js"
import {BUILT} from "../support/v5.js"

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
