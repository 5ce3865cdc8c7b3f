import {assert} from "chai"
import {once} from "node:events"
import {Dealer, Pull, Push, Stream} from "../src/index.js"
import * as v5 from "../src/v5-compat.js"
import {startProgram} from "../test/support/child.js"
import {mockServer} from "../test/support/mock-peer.js"
import {isPending} from "../test/support/services.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  connected,
  freshEndpoint,
  numbers,
  open,
  portOf,
  receiveMany,
  receiveText,
  until,
} from "../test/support/sockets.js"
import {startWorker} from "../test/support/threads.js"
import {BUILT as BUILT_V5, opener} from "../test/support/v5.js"
import {theirs} from "./support/libraries.js"

/** Prints a line if something else keeps the process alive for that long. */
const OUTLASTS_A_SECOND = `setTimeout(() => console.log("still here"), 1500).unref()`

const CLOSES_DURING_THE_EXIT = "setTimeout(() => dealer.close(), 700).unref()"

describe("an endless linger", () => {
  for (const scheme of ["tcp", "ws"])
    for (const end of ["await dealer.shutdown()", "dealer.close()", "", CLOSES_DURING_THE_EXIT])
      it(`waits for a slow libzmq peer that then answers: ${scheme}, ${end || "no close"}`, async () => {
        const router = open(theirs.Router, {receiveHighWaterMark: 10})
        await router.bind(`${scheme}://127.0.0.1:*`)
        const child = startProgram(`
          const dealer = new zmq.Dealer(); dealer.connect("${router.lastEndpoint}")
          for (let i = 0; i < 300; i++) await dealer.send([Buffer.alloc(1000), i])
          ${OUTLASTS_A_SECOND}; ${end}`)
        await child.line()
        for (const number of numbers(300)) {
          const frames = await router.receive()
          assert.equal(String(frames[2]), number)
          await router.send([frames[0], "thanks"])
        }
        assert.equal((await child.done).code, 0)
      })

  it("outlasts a close during the exit at a socket that binds", async () => {
    const child = startProgram(`
      const dealer = new zmq.Dealer(); await dealer.bind("tcp://127.0.0.1:*"); console.log(dealer.lastEndpoint)
      for (let i = 0; i < 300; i++) await dealer.send([Buffer.alloc(1000), i])
      ${OUTLASTS_A_SECOND}; ${CLOSES_DURING_THE_EXIT}`)
    const router = open(theirs.Router, {receiveHighWaterMark: 10})
    router.connect(await child.line())
    await child.line()
    for (const number of numbers(300)) assert.equal(String((await router.receive())[2]), number)
    assert.equal((await child.done).code, 0)
  })

  it("outlasts an address that leaves its name during the exit", async () => {
    const router = await bound(theirs.Router, {receiveHighWaterMark: 10})
    const child = startProgram(`
      let lookups = 0
      require("dns").lookup = (name, options, done) => setImmediate(() => {
        done(null, [{address: lookups++ ? "127.0.0.2" : "127.0.0.1"}])
        if (lookups === 2) ${OUTLASTS_A_SECOND}
      })
      zmq.context.background = false // The I/O thread would not see that.
      const dealer = (globalThis.kept = new zmq.Dealer())
      dealer.connect("tcp://localhost:${portOf(router)}", {everyAddress: true})
      for (let i = 0; i < 300; i++) await dealer.send([Buffer.alloc(1000), i])`)
    await child.line()
    for (const number of numbers(300)) assert.equal(String((await router.receive())[2]), number)
    assert.equal((await child.done).code, 0)
  })

  it("leaves the connections to a beforeExit listener that sends later", async () => {
    const pull = await bound(theirs.Pull)
    const child = startProgram(`
      const push = new zmq.Push({reconnectInterval: -1, sendTimeout: 0}); push.connect("${pull.lastEndpoint}")
      await push.waitForPeers(); await push.send("first")
      process.once("beforeExit", () => setTimeout(() => push.send("last"), 20))`)
    assert.deepEqual(await receiveMany(pull, 2), ["first", "last"])
    assert.equal((await child.done).code, 0)
  })

  it("outlasts a server's temporary denials", async () => {
    let attempts = 0
    const curveAuthenticator = () => ++attempts > 8 || Promise.reject(new Error("not yet"))
    const pull = await bound(Pull, {...AS_SERVER, curveAuthenticator})
    const push = connected(Push, pull, AS_CLIENT)
    await push.send("kept")
    await push.shutdown()
    assert.deepEqual(await receiveText(pull), ["kept"])
  })

  for (const end of ["", "push.close()"])
    it(`lets a program end that never reads from its own socket: ${end || "no close"}`, async () => {
      const {code} = await startProgram(`
      const [pull, push] = [new zmq.Pull({receiveHighWaterMark: 1}), new zmq.Push()]
      globalThis.kept = [pull, push]
      await pull.bind("tcp://127.0.0.1:*"); push.connect(pull.lastEndpoint); await push.waitForPeers()
      await push.send("fills the queue")
      while (!pull.readable) await new Promise(setImmediate)
      await push.send("is never read"); ${end}`).done
      assert.equal(code, 0)
    })

  it("lets a program end whose timer sends, and does not keep it alive", async () => {
    const pull = await bound(theirs.Pull, {receiveHighWaterMark: 0})
    const {code} = await startProgram(`
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}"); await push.send("first")
      setInterval(() => push.send("tick"), 1).unref()`).done
    assert.equal(code, 0)
  })
})

describe("a linger with a limit", () => {
  it("ends the wait of an exit for a peer that never closes", async () => {
    const server = await mockServer({allowHalfOpen: true})
    const child = startProgram(`
      const push = new zmq.Push({linger: 50}); push.connect("${server.lastEndpoint}")
      await push.waitForPeers(); await push.send("hello")`)
    await (await server.accept()).handshake("PULL")
    assert.equal((await child.done).code, 0)
  })
})

describe("shutdown", () => {
  it("waits until the peer has closed its side", async () => {
    const server = await mockServer({allowHalfOpen: true})
    const push = connected(Push, server)
    await push.send("last words")
    const closed = push.shutdown()
    const peer = await (await server.accept()).handshake("PULL")
    await once(peer.stream.resume(), "end")
    assert.isTrue(await isPending(closed))
    peer.stream.end()
    await closed
  })

  it("rejects if linger runs out before that", async () => {
    const server = await mockServer({allowHalfOpen: true})
    const push = connected(Push, server, {linger: 20})
    const peer = await (await server.accept()).handshake("PULL")
    await push.send("last words")
    await peer.readFrame()
    const {cause} = await assertCode(push.shutdown(), "EAGAIN")
    assert.match(cause.message, /before a peer had read to the end/)
  })

  it("rejects for a drain too", async () => {
    const push = connected(Push, freshEndpoint("ipc"), {linger: 1})
    await push.send("lost")
    await assertCode(push.drain(), "EAGAIN")
  })

  it("ends when a peer is silent for longer than heartbeats allow", async () => {
    const pull = await bound(theirs.Pull, {receiveHighWaterMark: 1})
    const push = connected(Push, pull, {heartbeatInterval: 100, heartbeatTimeout: 100})
    await push.waitForPeers()
    for (const number of numbers(100)) void push.send(number)
    await push.shutdown()
    assert.deepEqual(await receiveText(pull), ["0"])
  })

  it("rejects if a denial has cost its messages, and says so", async () => {
    let deny
    const curveAuthenticator = () => new Promise(resolve => (deny = resolve))
    const push = connected(Push, await bound(Pull, {...AS_SERVER, curveAuthenticator}), AS_CLIENT)
    for (const number of numbers(3)) await push.send(number)
    const failure = assertCode(push.shutdown(), "EAGAIN")
    await until(() => deny)
    deny(false)
    assert.match((await failure).cause.message, /^3 unsent messages were dropped: .*denied our key/)
  })

  it("rejects if a bound socket's peer has drained, and left it with messages", async () => {
    const push = await bound(Push, {}, "inproc")
    const pull = connected(Pull, push, {receiveHighWaterMark: 1})
    for (const number of numbers(3)) await push.send(number)
    void pull.drain().catch(() => undefined)
    await until(() => !push.writable)
    const {cause} = await assertCode(push.shutdown(), "EAGAIN")
    assert.equal(cause.message, "2 unsent messages were dropped")
  })

  it("resolves with a linger of 0, and whatever was dropped before or is unread", async () => {
    const push = connected(Push, freshEndpoint("ipc"), {linger: 0})
    await push.send("discarded")
    await push.shutdown()

    const dealer = connected(Dealer, freshEndpoint("ipc"), {linger: 0})
    await dealer.send("discarded")
    dealer.disconnect(dealer.lastEndpoint)
    await dealer.bind(freshEndpoint("inproc"))
    await connected(Dealer, dealer).send("unread")
    dealer.linger = -1
    await dealer.shutdown()
    assert.deepEqual([push.stats.dropped, dealer.stats.dropped], [1, 2])
  })
})

describe("messages for an inproc name that nobody has bound", () => {
  it("wait for their binder after a close", async () => {
    const {stdout} = await startProgram(`
      const [push, pull] = [new zmq.Push(), new zmq.Pull()]
      push.connect("inproc://late"); await push.send("result"); push.close()
      await new Promise(resolve => setTimeout(resolve, 1200))
      await pull.bind("inproc://late"); console.log(pull.readable && String(await pull.receive()))`)
      .done
    assert.equal(stdout, "result\n")
  })

  it("keep a worker alive until another thread binds it", async () => {
    const endpoint = freshEndpoint("inproc")
    const worker = startWorker(`
      const push = new zmq.Push(); push.connect("${endpoint}"); await push.send("result"); push.close()
      setTimeout(() => require("worker_threads").parentPort.postMessage(0), 1200).unref()`)
    await once(worker, "message")
    const pull = open(Pull)
    await pull.bind(endpoint)
    assert.deepEqual(await receiveText(pull), ["result"])
  })

  for (const end of ["await push.shutdown().catch(error => console.log(error.cause.message))", ""])
    it(`are given up when nothing is left that could bind it: ${end ? "shutdown" : "no close"}`, async () => {
      const {code, stdout} = await startProgram(`
        const push = new zmq.Push(); push.connect("inproc://never"); await push.send("x"); ${end}`)
        .done
      assert.deepEqual([code, stdout], [0, end && "1 unsent message was dropped\n"])
    })
})

describe("a Stream that is told to close before it has connected", () => {
  it("sends its bytes first", async () => {
    const [server, stream] = [await mockServer(), open(Stream)]
    stream.connect(server.lastEndpoint, {routingId: "c"})
    void stream.send(["c", "hello"])
    await stream.send(["c", ""])
    assert.equal(String(await (await server.accept()).rest()), "hello")
  })

  it("gives them up after linger, if nobody is there", async () => {
    const stream = open(Stream, {linger: 20})
    stream.connect(freshEndpoint("ipc"), {routingId: "c"})
    for (const bytes of ["hello", ""]) await stream.send(["c", bytes])
    await until(() => stream.stats.dropped > 0)
    assert.equal(stream.stats.dropped, 1)
  })
})

describe("a version 5 socket's own queue", () => {
  const make = opener(v5)

  it("lingers after a close", async () => {
    const [pull, push] = [await bound(theirs.Pull), make("push", {linger: -1})]
    push.connect(pull.lastEndpoint)
    for (const number of numbers(3000)) push.send(number)
    push.close()
    assert.deepEqual(await receiveMany(pull, 3000), numbers(3000))
  })

  it("is reported if no peer can take it", async () => {
    const push = make("push", {linger: -1})
    const failure = once(push, "error")
    push.send("nowhere to go").close()
    assert.equal((await failure)[0].code, "EAGAIN")
  })

  it("is warned of if nobody listens for that, unless linger is 0", async () => {
    const {stdout} = await startProgram(
      `process.removeAllListeners("warning").on("warning", ({message}) => console.log(message))
       for (const linger of [0, -1]) { zmq.socket("push", {linger}).send("x").close(); await new Promise(setImmediate); console.log(linger) }`,
      BUILT_V5,
    ).done
    assert.match(stdout, /^0\n.*closed before any peer could take it\n-1\n$/)
  })
})
