import {assert} from "chai"
import {once} from "node:events"
import {connect} from "node:net"
import {Context, Pull, Push} from "../../../src/index.js"
import {program, startProgram} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {mockResolver} from "../../support/resolver.js"
import {
  assertCode,
  bound,
  connected,
  failureOf,
  nextEvent,
  open,
  portOf,
  until,
} from "../../support/sockets.js"
import {itOnLinux, deliver} from "../../support/endpoints.js"
import {runInNamespace} from "../../support/namespace.js"

describe("a host name", () => {
  // The resolver is mocked in this thread only, so whatever looks a name up has to stay here.
  const here = {context: new Context({background: false})}

  it("is resolved afresh until it exists", async () => {
    const pull = await bound(Pull)
    let lookups = 0
    mockResolver(() => (++lookups < 3 ? Promise.reject(new Error("not found")) : ["127.0.0.1"]))
    await deliver(pull, `tcp://late.test:${portOf(pull)}`, here)
    assert.equal(lookups, 3)
  })

  it("that is unknown cannot be bound", async () => {
    mockResolver(() => Promise.reject(new Error("not found")))
    await assertCode(open(Pull, here).bind("tcp://unknown.test:*"), "ENODEV")
  })

  it("that resolves after a disconnect is not connected to", async () => {
    const pull = await bound(Pull)
    let answer
    mockResolver(() => new Promise(resolve => (answer = resolve)))
    const endpoint = `tcp://slow.test:${portOf(pull)}`
    const push = connected(Push, endpoint, here)
    await until(() => answer)
    push.disconnect(endpoint)
    answer(["127.0.0.1"])
    await deliver(pull)
    assert.lengthOf(pull.peers, 1)
    assert.equal(pull.stats.handshakeFailures, 0)
  })

  it("that never resolves runs into connectTimeout", async () => {
    mockResolver(() => new Promise(() => undefined))
    const push = connected(Push, "tcp://never.test:1", {
      ...here,
      connectTimeout: 5,
      immediate: true,
      sendTimeout: 0,
    })
    await nextEvent(push, "connect:retry")
    assert.match((await failureOf(push.send("x"))).cause.message, /connectTimeout/)
  })

  itOnLinux("is reached past a first address that refuses, and one that is silent", async () => {
    const pull = await bound(Pull)
    const port = portOf(pull)
    // A listener that never accepts, with its backlog full, ignores further connections.
    await startProgram(`
      require("net").createServer().listen({host: "127.0.0.3", port: ${port}, backlog: 1}, () => {
        console.log("listening"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0) })`).line()
    for (let i = 0; i < 2; i++) {
      const filler = connect(port, "127.0.0.3").on("error", () => undefined)
      afterTest(() => filler.destroy())
      await once(filler, "connect")
    }
    mockResolver(() => ["127.0.0.2", "127.0.0.3", "127.0.0.1"])
    await deliver(pull, `tcp://several.test:${port}`, here)
  })
})

describe("an interface that is down", () => {
  it("cannot be bound by its name, and the error says what to do", async function () {
    const body = `await new zmq.Pull().bind("tcp://lo:*").catch(e => console.log(e.code, e.cause.message))`
    const output = await runInNamespace(this, [process.execPath, "-e", program(body)])
    assert.match(output, /^ENODEV "lo" is not .* for one that is down, give its address\n/)
  })
})
