/**
 * Programs that block their event loop. Each runs in a process of its own, on zeromq.js and on
 * purezmq. `pause()` blocks it until the test lets it go on, and so for as long as the test needs.
 */
import {assert} from "chai"
import {BUILT, program, start} from "../../test/support/child.js"
import {mockServer, relay, sendAndSettle} from "../../test/support/mock-peer.js"
import {PATIENT_BEAT} from "../../test/support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  freshEndpoint,
  nextEvent,
  numbers,
  open,
  receiveMany,
  receiveText,
  SECURITY,
} from "../../test/support/sockets.js"
import {BLOCK} from "../../test/support/threads.js"
import {bytes, message} from "../../test/support/wire.js"
import {ours, theirs} from "../support/libraries.js"

const PRELUDE = `${BLOCK}
  const say = text => require("fs").writeSync(1, text + "\\n")
  const pause = (text = "paused") => (say(text), require("fs").readSync(0, Buffer.alloc(1)))
  const handshake = socket => new Promise(resolve => socket.events.on("handshake", resolve));`

/**
 * After a block, purezmq reads its backlog for a limited time, which a slow machine could use up.
 * After `steadyClock()`, each look at the clock takes 0.3 ms on any machine. A clock that stood still
 * would let it read everything in one turn, and so hide a fault in reading for several.
 */
const STEADY_CLOCK = `
  const readClock = process.hrtime; let steady
  process.hrtime = Object.assign(function hrtime(since) {
    return steady ? [steady[0], (steady[1] += 300_000)] : readClock(since)
  }, readClock)
  const steadyClock = () => (steady = readClock());`

const MODES = {
  "zeromq.js": [require.resolve("zeromq"), "0"],
  purezmq: [BUILT, "0"],
  "purezmq in the background": [BUILT, "1"],
}

function runner(mode) {
  const [library, PUREZMQ_BACKGROUND] = MODES[mode]
  return body => {
    const env = {...process.env, PUREZMQ_BACKGROUND}
    const script = STEADY_CLOCK + program(PRELUDE + body, library)
    const child = start(process.execPath, ["-e", script], {env})
    return {...child, resume: () => child.child.stdin.write("\n")}
  }
}

const json = JSON.stringify

for (const mode of Object.keys(MODES)) {
  describe(`a busy program on ${mode}`, () => {
    const run = runner(mode)

    /** Resolves when `data` has got as far as it can while the program is paused. */
    async function deliver(peer, data) {
      if (mode === "purezmq") return peer.flush(data)
      await sendAndSettle(peer, data)
      // A thread may answer a PING before it hands over the messages of the same read.
      await sendAndSettle(peer)
    }

    it("has each message out before it computes again, even after a burst", async () => {
      const pull = await bound(theirs.Pull)
      const child = run(`
        const push = new zmq.Push(); const ready = handshake(push); push.connect("${pull.lastEndpoint}"); await ready
        for (let i = 0; i < 50; i++) await push.send("burst")
        for (let i = 0; i < 12; i++) { block(15); await push.send(i); pause() }`)
      assert.deepEqual((await receiveMany(pull, 51)).slice(49), ["burst", "0"])
      for (const number of numbers(12).slice(1)) {
        child.resume()
        assert.deepEqual(await receiveText(pull), [number])
      }
    })

    it("has the first several messages of a tick out before it blocks", async () => {
      const pull = await bound(theirs.Pull)
      run(`
        const push = new zmq.Push(); const ready = handshake(push); push.connect("${pull.lastEndpoint}"); await ready
        for (let i = 0; i < 6; i++) await push.send(i)
        pause()`)
      assert.deepEqual(await receiveMany(pull, 6), numbers(6))
    })

    it("sends from an exit handler", async () => {
      const pull = await bound(theirs.Pull)
      // zeromq.js does not wait for its own thread, and takes only so many sends without a turn.
      const [count, wait] = mode === "zeromq.js" ? [3, "pause()"] : [30, ""]
      run(`
        const push = new zmq.Push(); const ready = handshake(push); push.connect("${pull.lastEndpoint}"); await ready
        process.on("exit", () => { for (let i = 0; i < ${count}; i++) push.send(i); ${wait} }); process.exit()`)
      assert.deepEqual(await receiveMany(pull, count), numbers(count))
    })

    for (const waits of [false, true]) {
      it(`gets the newest message under conflate${waits ? ", for a call that was already waiting" : ""}`, async () => {
        const server = await mockServer()
        const child = run(`
          const subscriber = new zmq.Subscriber({conflate: true}); subscriber.connect("${server.lastEndpoint}"); subscriber.subscribe()
          await subscriber.receive(); const early = ${waits} && subscriber.receive(); pause(); block(100); steadyClock()
          say((await (early || subscriber.receive()))[0][0])`)
        const publisher = await (await server.accept()).handshake("PUB")
        await publisher.readFrame()
        publisher.write(message("first"))
        await child.line()
        await deliver(
          publisher,
          bytes(...[1, 2, 3, 4, 5, 6].map(i => message(Buffer.alloc(200_000, i)))),
        )
        child.resume()
        assert.equal(await child.line(), "6")
      })
    }

    for (const [receiveTimeout, size] of [
      [50, 5],
      [50, 1_000_000],
      [0, 5],
    ]) {
      it(`gets a reply of ${size} B that came while it was busy, with receiveTimeout ${receiveTimeout}`, async () => {
        const server = await mockServer()
        const child = run(`
          const client = new zmq.Request({receiveTimeout: ${receiveTimeout}}); const ready = handshake(client)
          client.connect("${server.lastEndpoint}"); await ready; await client.send("question")
          const early = ${receiveTimeout} && client.receive(); pause(); block(100); steadyClock()
          say(await (early || client.receive()).then(([reply]) => reply.length, error => error.code))`)
        const replier = await (await server.accept()).handshake("REP")
        await replier.read(message("", "question").length)
        await child.line()
        await deliver(replier, message("", Buffer.alloc(size)))
        child.resume()
        assert.equal(await child.line(), String(size))
      })
    }

    for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
      it(`loses nothing to a peer that restarted meanwhile: ${mechanism}`, async () => {
        const first = await bound(ours.Pull, asServer)
        const endpoint = first.lastEndpoint
        const child = run(`
          const push = new zmq.Push(${json(asClient)}); push.connect("${endpoint}")
          process.once("SIGUSR2", async () => {
            pause(); block(100)
            for (let i = 0; i < 300; i++) await push.send(i)
            await push.send("last")
          })
          await push.send("before"); setInterval(() => undefined, 1000)`)
        await first.receive()
        child.child.kill("SIGUSR2")
        await child.line()
        await first.shutdown()
        const second = open(theirs.Pull, asServer)
        const isBack = nextEvent(second, "handshake")
        await second.bind(endpoint)
        // A thread reconnects by itself, in its own time.
        if (mode !== "purezmq") await isBack
        child.resume()
        assert.deepEqual(await receiveMany(second, 301), [...numbers(300), "last"])
      })
    }

    // That the block does not count against a short linger is tested in simulated time.
    it("delivers what lingers although it blocks right after closing", async () => {
      const pull = await bound(theirs.Pull)
      const child = run(`
        const push = new zmq.Push({linger: 600_000}); push.connect("${pull.lastEndpoint}")
        await push.send("late"); push.close(); pause()`)
      await child.line()
      // A thread needs no turn of the program's event loop for it.
      if (mode === "purezmq") child.resume()
      assert.deepEqual(await receiveText(pull), ["late"])
    })
  })
}

const IMPATIENT = {heartbeatInterval: 100, heartbeatTimeout: 600}

const SLOW_SERVER = `
  const server = new zmq.Reply(); await server.bind("tcp://127.0.0.1:*"); say(server.lastEndpoint)
  for (let i = 0; i < 2; i++) { const request = await server.receive(); WORK; await server.send(request) }
  await new Promise(resolve => setTimeout(resolve, 20))`

describe("a busy program on purezmq", () => {
  const run = runner("purezmq")

  it("is told once to use background when a peer drops it", async () => {
    const child = run(SLOW_SERVER.replace("WORK", "pause()"))
    const endpoint = await child.line()
    for (let i = 0; i < 2; i++) {
      const client = connected(theirs.Request, endpoint, {...IMPATIENT, heartbeatTimeout: 400})
      // libzmq reports "disconnect" before it closes the connection, and this only afterwards.
      const dropped = nextEvent(client, "connect:retry")
      await client.send("question")
      await dropped
      child.resume()
    }
    assert.lengthOf((await child.done).stderr.match(/PUREZMQ_LOOP_BLOCKED.*background/g), 1)
  })

  it("is not told so when a patient peer leaves with its answer", async () => {
    const child = run(SLOW_SERVER.replace("WORK", "block(400)"))
    const endpoint = await child.line()
    for (let i = 0; i < 2; i++) {
      const client = connected(theirs.Request, endpoint, {...IMPATIENT, heartbeatTimeout: 20_000})
      await client.send("question")
      await client.receive()
      client.close()
    }
    assert.equal((await child.done).stderr, "")
  })
})

for (const mode of ["zeromq.js", "purezmq in the background"]) {
  describe(`a program that needs a thread, on ${mode}`, () => {
    const run = runner(mode)

    it("answers heartbeats while its handler blocks", async () => {
      const child = run(SLOW_SERVER.replace("WORK", "pause()"))
      const tap = await relay({lastEndpoint: await child.line()})
      const client = connected(theirs.Request, tap, {...PATIENT_BEAT, reconnectInterval: -1})
      await client.send("question")
      await child.line()
      for (let pongs = 0; pongs < 10; pongs++) await tap.next("server")
      child.resume()
      assert.deepEqual(await receiveText(client), ["question"])
    })

    for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
      it(`publishes to a subscriber that connected while it slept: ${mechanism}`, async () => {
        const child = run(`
          const publisher = new zmq.Publisher(${json(asServer)}); await publisher.bind("tcp://127.0.0.1:*")
          pause(publisher.lastEndpoint); publisher.send("news")
          for (;;) { block(100); await publisher.send("missed it") }`)
        const tap = await relay({lastEndpoint: await child.line()})
        const subscriber = open(theirs.Subscriber, {...asClient, ...PATIENT_BEAT})
        subscriber.subscribe()
        const ready = nextEvent(subscriber, "handshake")
        subscriber.connect(tap.lastEndpoint)
        await ready
        // The subscription is ahead of these PINGs, so their PONGs show that the thread has it.
        for (let pings = 0; pings < 5; pings++)
          await tap.next("client").then(() => tap.next("server"))
        child.resume()
        assert.deepEqual(await receiveText(subscriber), ["news"])
      })
    }

    it("connects, and delivers a whole burst, while it blocks", async () => {
      const pull = await bound(theirs.Pull, AS_SERVER)
      run(`
        const push = new zmq.Push(${json(AS_CLIENT)}); push.connect("${pull.lastEndpoint}")
        for (let i = 0; i < 300; i++) await push.send([Buffer.alloc(i * 100), i])
        pause()`)
      assert.deepEqual(await receiveMany(pull, 300), numbers(300))
    })

    it("subscribes while it blocks, and sees messages by polling readable", async () => {
      const publisher = await bound(theirs.XPublisher)
      const child = run(`
        const subscriber = new zmq.Subscriber(); subscriber.connect("${publisher.lastEndpoint}"); subscriber.subscribe("n")
        pause(); while (!subscriber.readable) block(1)
        say(await subscriber.receive())`)
      assert.deepEqual(await receiveText(publisher), ["\x01n"])
      await child.line()
      child.resume()
      await publisher.send("news")
      assert.equal(await child.line(), "news")
    })

    it("learns from bindSync that an address is in use", async () => {
      const {lastEndpoint} = await bound(theirs.Pull)
      const v5 = json(
        mode === "zeromq.js"
          ? require.resolve("zeromq/v5-compat")
          : BUILT.replace("index", "v5-compat"),
      )
      const child = run(`
        for (const socket of [new zmq.Pull(), require(${v5}).socket("push")]) {
          try { socket.bindSync("${lastEndpoint}") } catch (error) { say(error.code) }
          socket.bindSync("${freshEndpoint("ipc")}" + socket.type); socket.close()
        }`)
      assert.include(await child.done, {code: 0, stdout: "EADDRINUSE\nEADDRINUSE\n"})
    })
  })
}
