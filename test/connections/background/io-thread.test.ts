import {assert} from "chai"
import {randomBytes} from "node:crypto"
import {
  Context,
  Dealer,
  Publisher,
  Pull,
  Push,
  Router,
  Subscriber,
  XPublisher,
} from "../../../src/index.js"
import {BUILT, program, start} from "../../support/child.js"
import {MockPeer} from "../../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  freshEndpoint,
  MiB,
  numbers,
  open,
  receiveMany,
  receiveText,
  SECURITY,
  until,
} from "../../support/sockets.js"
import {BLOCK, block, startWorker} from "../../support/threads.js"
import {command, frame} from "../../support/wire.js"

const context = new Context({background: true})

function run(body, PUREZMQ_BACKGROUND = "1") {
  const env = {...process.env, PUREZMQ_BACKGROUND}
  return start(process.execPath, ["-e", program(BLOCK + body)], {env})
}

describe("background", () => {
  it("is set before the first socket, and by default from the environment", async () => {
    const own = new Context({background: false})
    own.background = true
    open(Pull, {context: own})
    own.background = true
    assert.throws(() => (own.background = false), /before the context's first socket/)
    const {stdout} = await run("console.log(zmq.context.background, new zmq.Context().background)")
      .done
    assert.equal(stdout, "true true\n")
  })

  it("starts no thread unless it is asked for, and then one for all", async () => {
    const body = `
      let threads = 0; process.on("worker", () => threads++)
      for (const context of [zmq.context, new zmq.Context()]) await new zmq.Pull({context}).bind("tcp://127.0.0.1:*")
      console.log(threads)`
    assert.equal((await run(body, "0").done).stdout, "0\n")
    assert.equal((await run(body, "1").done).stdout, "1\n")
  })

  it("keeps libsodium and its work out of the program's thread", async () => {
    const {stdout} = await run(`
      const pull = new zmq.Pull(${JSON.stringify(AS_SERVER)}); await pull.bind("tcp://127.0.0.1:*")
      const push = new zmq.Push(${JSON.stringify(AS_CLIENT)}); push.connect(pull.lastEndpoint)
      const sent = require("crypto").randomBytes(16 * 2 ** 20); await push.send(sent)
      console.log(sent.equals((await pull.receive())[0]), Object.keys(require.cache).some(path => /sodium/.test(path)))`)
      .done
    assert.equal(stdout, "true false\n")
  })

  it("shows the events of a connect to a listener that is added in the same tick", async () => {
    const router = await bound(Router, {context})
    const dealer = connected(Dealer, router, {context})
    while (dealer.peers.length === 0) block(1)
    const events = [await dealer.events.receive(), await dealer.events.receive()]
    assert.deepEqual(
      events.map(({type}) => type),
      ["connect", "handshake"],
    )
  })

  it("waits for a peer in the place of one whose leaving was not yet heard of", async () => {
    const push = await bound(Push, {context})
    const first = await MockPeer.join(push, "PULL")
    await push.waitForPeers()
    first.stream.destroy()
    block(200)
    const waiting = push.waitForPeers()
    const second = connected(Pull, push, {context})
    // So that all the news of it comes at once.
    while (second.peers.length === 0) block(200)
    await waiting
    await until(() => push.peers.length === 1)
  })

  it("reports a failed bindSync once, by throwing", async () => {
    const {lastEndpoint} = await bound(Router, {context})
    const second = open(Router, {context})
    assert.throws(() => second.bindSync(lastEndpoint), /in use/)
    const next = second.events.receive()
    second.bindSync("tcp://127.0.0.1:*")
    assert.equal((await next).type, "bind")
  })

  it("mixes inproc and network peers on one socket", async () => {
    const publisher = await bound(Publisher, {context})
    const far = connected(Subscriber, publisher, {context})
    await publisher.bind(freshEndpoint("inproc"))
    const near = connected(Subscriber, publisher, {context})
    far.subscribe("a", "far")
    near.subscribe("a")
    await publisher.waitForSubscriber("far")
    await publisher.send("all")
    assert.deepEqual([await receiveText(far), await receiveText(near)], [["all"], ["all"]])
  })

  it("loses nothing of a Publisher's burst that is never awaited", async () => {
    const publisher = await bound(Publisher, {context})
    const subscriber = connected(Subscriber, publisher, {receiveHighWaterMark: 0})
    subscriber.subscribe()
    await publisher.waitForSubscriber("")
    for (const number of numbers(5000)) void publisher.send(number)
    assert.deepEqual(await receiveMany(subscriber, 5000), numbers(5000))
  })

  it("loses nothing of a Router's burst because another socket has had a large message", async () => {
    const pull = await bound(Pull, {context})
    const router = await bound(Router, {context})
    const dealer = connected(Dealer, router, {routingId: "peer", receiveHighWaterMark: 0})
    await router.waitForPeers()
    await connected(Push, pull, {context}).send(Buffer.alloc(2 * MiB))
    await pull.receive()
    for (const number of numbers(20_000)) void router.send(["peer", number])
    assert.equal(router.stats.dropped, 0)
    assert.deepEqual(await receiveMany(dealer, 20_000), numbers(20_000))
  })

  it("serves a program that never yields, past both high-water marks", async () => {
    const options = {context, sendHighWaterMark: 10, receiveHighWaterMark: 10}
    const router = await bound(Router, options)
    const dealer = connected(Dealer, router, options)
    const received = []
    for (let sent = 0; received.length < 200; block(0.05)) {
      if (sent < 200 && dealer.writable) void dealer.send(sent++)
      // With no timeout, a call takes its message there and then.
      router.receiveTimeout = 0
      if (router.readable) received.push(router.receive())
    }
    assert.deepEqual(
      (await Promise.all(received)).map(([, body]) => String(body)),
      numbers(200),
    )
  })

  it("goes on reading when a full queue's mark is raised", async () => {
    const pull = await bound(Pull, {context, receiveHighWaterMark: 2})
    const peer = await MockPeer.join(pull, "PUSH")
    peer.write(Buffer.concat([command("PING", [0, 0]), frame("0"), frame("1")]))
    // The second PONG is the reassurance of a reader that has stopped.
    for (let i = 0; i < 2; i++) await peer.readFrame()
    pull.receiveHighWaterMark = 1000
    peer.write(frame("2"))
    assert.deepEqual(await receiveMany(pull, 3), numbers(3))
  })

  it("serves a worker that connects to another thread and never yields", async () => {
    const router = await bound(Router, {}, "inproc")
    startWorker(`${BLOCK}
      zmq.context.background = true
      const dealer = new zmq.Dealer(); dealer.connect("${router.lastEndpoint}"); void dealer.send("first")
      while (!dealer.readable) block(1)
      void dealer.send("saw it"); block(Infinity)`)
    await router.send(await router.receive())
    assert.equal((await receiveText(router))[1], "saw it")
  })

  it("keeps inproc within the thread, after an unbind or a second connect in one tick", async () => {
    const {stdout} = await run(`
      const [one, two, three, pull] = [zmq.Push, zmq.Push, zmq.Push, zmq.Pull].map(Type => new Type())
      one.connect("inproc://a"); two.connect("inproc://a")
      pull.bindSync("inproc://b"); pull.unbindSync("inproc://b"); three.connect("inproc://b")
      pull.bindSync("inproc://a"); pull.bindSync("inproc://b")
      console.log(pull.peers.length)`).done
    assert.equal(stdout, "3\n")
  })

  it("sends all that a version 5 program gives it without yielding", async () => {
    const pull = await bound(Pull)
    run(`
      const push = require(${JSON.stringify(BUILT.replace("index", "v5-compat"))}).socket("push")
      push.setsockopt("ZMQ_SNDHWM", 0).connect("${pull.lastEndpoint}")
      for (let i = 0; i < 1500; i++) push.send(String(i))
      block(Infinity)`)
    assert.deepEqual(await receiveMany(pull, 1500), numbers(1500))
  })

  it("stops accepting strangers that it has no way to report, and for that socket only", async () => {
    const child = run(`
      const endpoints = [1, 2].map(() => { const pull = new zmq.Pull(); pull.bindSync("tcp://127.0.0.1:*"); return pull.lastEndpoint })
      require("fs").writeSync(1, endpoints + "\\n"); block(Infinity)`)
    const [flooded, other] = (await child.line()).split(",").map(lastEndpoint => ({lastEndpoint}))
    const properties = {Padding: "x".repeat(60_000)}
    let visits = 0
    for (
      let peer;
      visits < 1000 &&
      (peer = await MockPeer.join(flooded, "PUSH", {properties}).catch(() => undefined));
      visits++
    ) {
      peer.stream.end()
      await peer.rest()
    }
    assert.isBelow(visits, 600)
    await MockPeer.join(other, "PUSH")
  })

  it("holds back a peer that floods a blocked program, with messages or with subscriptions", async () => {
    for (const [Type, theirs, unit] of [
      ["Pull", "PUSH", frame(Buffer.alloc(1000))],
      ["Publisher", "SUB", command("SUBSCRIBE", Buffer.alloc(1000))],
    ] as any) {
      const child = run(`
        const socket = new zmq.${Type}(); socket.bindSync("tcp://127.0.0.1:*")
        require("fs").writeSync(1, socket.lastEndpoint + "\\n"); block(Infinity)`)
      const peer = await MockPeer.join({lastEndpoint: await child.line()}, theirs)
      // A reader that has stopped sends PONGs to a peer that pings, and nothing else would.
      peer.write(command("PING", [0, 0], "ours"), Buffer.alloc(3000 * unit.length, unit))
      assert.equal(String((await peer.readFrame()).body), "\x04PONGours")
      assert.equal(String((await peer.readFrame()).body), "\x04PONG")
    }
  })
})

describe("the death of the I/O thread", () => {
  const SETUP = `
    const started = require("events").once(process, "worker")
    const pull = new zmq.Pull(); await pull.bind("tcp://127.0.0.1:*")
    const [thread] = await started
    const show = call => call.then(() => "resolved", error => error.code + " " + error.cause.message)`

  it("fails every kind of waiting call with the cause, and a new socket gets a new thread", async () => {
    const {code, stdout, stderr} = await run(`${SETUP}
      const sockets = [zmq.Push, zmq.Request, zmq.Pull, zmq.Router, zmq.Dealer].map(Type => new Type())
      for (const socket of sockets) await socket.bind("tcp://127.0.0.1:*")
      const [push, client, other, front, back] = sockets
      const calls = [pull.receive(), pull.waitForPeers(), push.send("x"), client.request("x"), client.request("y"),
        other[Symbol.asyncIterator]().next(), new zmq.Proxy(front, back).run()].map(show)
      void thread.terminate()
      console.log([...new Set(await Promise.all(calls))].join())
      console.log(pull.closed, await show((async () => pull.receive())()), await show(pull.shutdown()))
      await new zmq.Pull().bind("tcp://127.0.0.1:*")`).done
    const cause = "the I/O thread has died: it exited with code 1"
    assert.deepEqual([code, stdout], [0, `EIO ${cause}\ntrue EBADF ${cause} resolved\n`])
    assert.include(stderr, "PUREZMQ_IO_THREAD_DIED")
  })

  it("frees the places of its sockets in their context", async () => {
    const {stdout} = await run(`zmq.context.maxSockets = 1; ${SETUP}
      void thread.terminate()
      await show(pull.receive())
      console.log(new zmq.Pull().closed)`).done
    assert.equal(stdout, "false\n")
  })

  it("is an error event on a v5 socket", async () => {
    const {stdout} = await run(`${SETUP}
      const socket = require("./dist/v5-compat.js").socket("pull")
      socket.bindSync("tcp://127.0.0.1:*")
      socket.on("error", error => console.log(error.code))
      void thread.terminate()`).done
    assert.equal(stdout, "EIO\n")
  })

  it("is noticed by a call that is blocked on its answer", async () => {
    const {stdout} = await run(`${SETUP}
      void thread.terminate(); block(50)
      console.log(await show((async () => pull.connect(pull.lastEndpoint))()))`).done
    assert.match(stdout, /^EIO the I\/O thread has died/)
  })
})

describe("a large frame that the I/O thread frees once it is sent", () => {
  for (const [name, [asServer, asClient]] of Object.entries(SECURITY))
    it(`stays the program's, and reaches every subscriber whole: ${name}`, async () => {
      const publisher = await bound(XPublisher, {context, verbosity: "allSubs", ...asServer})
      const subscribers = []
      const frame = randomBytes(64 * 1024)
      while (subscribers.length < 3) {
        subscribers.push(connected(Subscriber, publisher, {context, ...asClient}))
        subscribers.at(-1).subscribe()
        await publisher.receive()
        for (let i = 0; i < 100; i++) await publisher.send([frame, frame])
        for (const subscriber of subscribers)
          for (let i = 0; i < 100; i++)
            assert.deepEqual(
              (await subscriber.receive()).map(got => got.equals(frame)),
              [true, true],
            )
      }
      assert.lengthOf(frame, 64 * 1024)
    })
})
