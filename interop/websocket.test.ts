import {assert} from "chai"
import * as jszmq from "jszmq"
import {once} from "node:events"
import {createServer} from "node:http"
import * as ourDraft from "../src/draft.js"
import {onHeldClock} from "../test/simulator/simulate.js"
import {afterTest} from "../test/support/cleanup.js"
import {relay} from "../test/support/mock-peer.js"
import {nameFor, PAIRINGS} from "../test/support/pairings.js"
import {HELD_BEAT, outlastHeartbeats, PATIENT_BEAT} from "../test/support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  captureWarnings,
  nextEvent,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
} from "../test/support/sockets.js"
import {block} from "../test/support/threads.js"
import {
  boundAt,
  dialling,
  MECHANISMS,
  OP,
  reasonOf,
  upgradeServer,
} from "../test/support/websocket.js"
import {ours, theirDraft, theirs} from "./support/libraries.js"
import {assertSameFrames, MESSAGES} from "./support/messages.js"

const OURS = {...ours, ...ourDraft}
const THEIRS = {...theirs, ...theirDraft}
const DIRECTIONS = [
  ["we bind", OURS, THEIRS],
  ["they bind", THEIRS, OURS],
] as any

/** zeromq.js's own Dish#join never reaches libzmq. Its native method does. */
function join(dish, group) {
  if (dish instanceof ourDraft.Dish) dish.join(group)
  else (theirs.Socket.prototype as any).join.call(dish, group)
}

/** libzmq's PLAIN server has to have a ZAP handler. */
async function plainServerOf(library) {
  if (library === OURS) return MECHANISMS.PLAIN[0]
  const context = new theirs.Context({blocky: false})
  const handler = open(theirs.Reply, {context})
  await handler.bind("inproc://zeromq.zap.01")
  void (async () => {
    for await (const [version, id] of handler) await handler.send([version, id, "200", "", "", ""])
  })().catch(() => undefined)
  return {context, plainServer: true, zapDomain: "test"}
}

describe("ws:// with libzmq", () => {
  for (const [first, second, exchange] of PAIRINGS)
    for (const [mechanism, [asServer, asClient]] of Object.entries(MECHANISMS))
      for (const [direction, binding, connecting] of DIRECTIONS)
        for (const firstBinds of first === second ? [true] : [true, false]) {
          const title = `${first} and ${second}, ${direction} the ${firstBinds ? first : second}: ${mechanism}`
          it(title, async () => {
            const security = mechanism === "PLAIN" ? await plainServerOf(binding) : asServer
            const [Binder, Dialer] = firstBinds ? [first, second] : [second, first]
            const binder = await boundAt(binding[Binder], security)
            const dialer = dialling(connecting[Dialer], binder, {...asClient, ...nameFor(Dialer)})
            await (firstBinds ? exchange(binder, dialer, join) : exchange(dialer, binder, join))
          })
        }

  for (const [direction, binding, connecting] of DIRECTIONS) {
    for (const mechanism of ["NULL", "CURVE"]) {
      const [asServer, asClient] = MECHANISMS[mechanism]

      it(`carries large and multipart messages, ${direction}: ${mechanism}`, async () => {
        const binder = await boundAt(binding.Pair, asServer)
        const dialer = dialling(connecting.Pair, binder, asClient)
        for (const message of MESSAGES) {
          await dialer.send(message.map(frame => Buffer.from(frame)))
          await binder.send(await binder.receive())
          assertSameFrames(await dialer.receive(), message)
        }
      })

      for (const pinger of [OURS, THEIRS])
        it(`answers ${pinger === OURS ? "our" : "their"} heartbeats, ${direction}: ${mechanism}`, async () => {
          const held = pinger === OURS ? await onHeldClock() : undefined
          const PairOf = library => (held && library === OURS ? held.zmq : library).Pair
          const beats = library => library === pinger && (held ? HELD_BEAT : PATIENT_BEAT)
          const binder = await boundAt(PairOf(binding), {...asServer, ...beats(binding)})
          const tap = await relay(binder)
          const dialer = open(PairOf(connecting), {...asClient, ...beats(connecting)})
          const dropped = nextEvent(dialer, "disconnect").then(() => "dropped")
          dialer.connect(tap.lastEndpoint)
          const nextPong = async () => {
            const [first] = await tap.next(pinger === binding ? "client" : "server")
            assert.equal(first & 0x0f, OP.pong)
          }
          const exchange = async () => {
            await dialer.send("before")
            await binder.receive()
            if (held) await outlastHeartbeats(held.advance, nextPong)
            // Whatever libzmq can decode stops its timeout, and anything else ends the connection.
            else for (let pongs = 0; pongs < 10; pongs++) await nextPong()
            await dialer.send("after")
            return receiveText(binder)
          }
          assert.deepEqual(await Promise.race([dropped, exchange()]), ["after"])
        })
    }

    it(`reconnects, ${direction}`, async () => {
      const before = await boundAt(binding.Pull)
      const push = dialling(connecting.Push, before)
      const lost = nextEvent(push, "disconnect")
      await push.send("one")
      await before.receive()
      const endpoint = before.lastEndpoint
      const closed = nextEvent(push, "connect:retry")
      before.close()
      await Promise.all([lost, closed])
      await push.send("two")
      const after = open(binding.Pull)
      await after.bind(endpoint)
      assert.deepEqual(await receiveText(after), ["two"])
    })
  }

  it("lingers until their slow reader has everything", async () => {
    const pull = await boundAt(theirs.Pull, {receiveHighWaterMark: 2})
    const push = dialling(ours.Push, pull, {linger: -1})
    for (const number of numbers(200)) await push.send([Buffer.alloc(10_000), number])
    const closing = push.shutdown()
    assert.deepEqual(await receiveMany(pull, 200), numbers(200))
    await closing
  })

  it("reads what their Push sent while a draining Pull's handler blocked", async () => {
    const pull = await boundAt(ours.Pull)
    const tap = await relay(pull)
    const [push, idle] = [dialling(theirs.Push, tap), dialling(theirs.Push, pull)]
    const idleIsClosed = nextEvent(idle, "disconnect")
    await pull.waitForPeers(2)
    await push.send("first")
    const received = []
    let draining
    for await (const [text] of pull) {
      if (received.push(String(text)) > 1) continue
      draining = pull.drain({timeout: -1})
      await idleIsClosed
      const [passOn] = await Promise.all([tap.holdNext(), push.send("second")])
      // It reaches the kernel in this call, and this thread reads nothing before the handler ends.
      passOn()
      block(100)
    }
    await draining
    assert.deepEqual(received, ["first", "second"])
  })

  it("keeps their client trying while its path is not bound, and away from the root", async () => {
    const root = await boundAt(ours.Pull, {}, "ws", "/")
    const endpoint = `${root.lastEndpoint}orders`
    await dialling(theirs.Push, endpoint).send("order")
    assert.match(reasonOf(await nextEvent(root, "accept:error")), /nothing is bound/)
    const orders = open(ours.Pull)
    await orders.bind(endpoint)
    assert.deepEqual(await receiveText(orders), ["order"])
    await dialling(theirs.Push, root.lastEndpoint.slice(0, -1)).send("no path")
    assert.deepEqual(await receiveText(root), ["no path"])
  })

  it("denies their key", async () => {
    const pull = await boundAt(ours.Pull, {...AS_SERVER, curveAuthenticator: []})
    const push = open(theirs.Push, AS_CLIENT)
    const denial = nextEvent(push, "handshake:error:auth")
    push.connect(pull.lastEndpoint)
    assert.equal((await denial).error.status, 400)
  })

  it("fails on another mechanism, whoever binds", async () => {
    captureWarnings()
    const server = await boundAt(ours.Pull, AS_SERVER)
    const failure = nextFailure(server)
    dialling(theirs.Push, server)
    assert.match(reasonOf(await failure), /uses the NULL mechanism/)
    const client = dialling(ours.Push, await boundAt(theirs.Pull, AS_SERVER))
    assert.match(reasonOf(await nextFailure(client)), /mechanism|HTTP/)
  })
})

describe("ws:// with jszmq", () => {
  function theirSocket(type) {
    const socket = jszmq.socket(type) as any
    afterTest(() => socket.close())
    return socket
  }

  async function theirServer(type) {
    const server = createServer()
    await once(server.listen(0, "127.0.0.1"), "listening")
    afterTest(() => server.close())
    const lastEndpoint = `ws://127.0.0.1:${(server.address() as any).port}/zmq`
    const socket = theirSocket(type)
    socket.bind(lastEndpoint, server)
    return Object.assign(socket, {lastEndpoint})
  }

  async function pair(Ours, type, weBind, options = {}) {
    if (!weBind) {
      const far = await theirServer(type)
      return [dialling(Ours, far, options), far]
    }
    const near = await boundAt(Ours, options)
    const far = theirSocket(type)
    far.connect(near.lastEndpoint)
    return [near, far]
  }

  const heardBy = async far => (await once(far, "message")).map(String)

  for (const weBind of [true, false]) {
    const direction = weBind ? "we bind" : "they bind"

    for (const [Ours, type] of [
      ["Request", "rep"],
      ["Dealer", "router"],
      ["Pair", "pair"],
    ])
      it(`our ${Ours} asks their ${type}, ${direction}`, async () => {
        const [near, far] = await pair(ours[Ours], type, weBind)
        far.on("message", (...frames) => far.send(frames))
        await near.send(["a", "b".repeat(300)])
        assert.deepEqual(await receiveText(near), ["a", "b".repeat(300)])
      })

    for (const [Ours, type] of [
      ["Reply", "req"],
      ["Router", "dealer"],
    ])
      it(`our ${Ours} answers their ${type}, ${direction}`, async () => {
        const [near, far] = await pair(ours[Ours], type, weBind)
        await near.waitForPeers(1)
        far.send(["a", "b"])
        const answer = heardBy(far)
        await near.send(await near.receive())
        assert.deepEqual(await answer, ["a", "b"])
      })

    it(`pushes and pulls, ${direction}`, async () => {
      const [push, theirPull] = await pair(ours.Push, "pull", weBind)
      const [heard] = await Promise.all([heardBy(theirPull), push.send("out")])
      const [pull, theirPush] = await pair(ours.Pull, "push", weBind)
      await pull.waitForPeers(1)
      theirPush.send("in")
      assert.deepEqual([heard, await receiveText(pull)], [["out"], ["in"]])
    })

    it(`publishes and subscribes, ${direction}`, async () => {
      const [publisher, theirSub] = await pair(ours.XPublisher, "sub", weBind)
      theirSub.subscribe("a")
      assert.deepEqual(await receiveText(publisher), ["\x01a"])
      const heard = heardBy(theirSub)
      for (const topic of ["b1", "a1"]) await publisher.send(topic)
      assert.deepEqual(await heard, ["a1"])

      const [subscriber, theirPub] = await pair(ours.Subscriber, "xpub", weBind)
      const subscribed = heardBy(theirPub)
      subscriber.subscribe("a")
      await subscribed
      for (const topic of ["b2", "a2"]) theirPub.send(topic)
      assert.deepEqual(await receiveText(subscriber), ["a2"])
    })
  }

  it("takes their routing id", async () => {
    const router = await boundAt(ours.Router)
    const dealer = theirSocket("dealer")
    dealer.options.routingId = "far"
    dealer.connect(router.lastEndpoint)
    dealer.send("hello")
    assert.deepEqual(await receiveText(router), ["far", "hello"])
  })

  for (const [name, options] of Object.entries({
    CURVE: AS_CLIENT,
    PLAIN: MECHANISMS.PLAIN[1],
    zapDomain: {zapDomain: "test"},
  }))
    it(`is not fooled by a server that agrees to anything: ${name}`, async () => {
      const pull = dialling(ours.Pull, await theirServer("push"), options)
      await nextFailure(pull)
      assert.isEmpty(pull.peers)
    })
})

describe("handleUpgrade, with libzmq as the client", () => {
  it("keeps it trying after a socket has closed on its request", async () => {
    const [closing, next] = [open(ours.Pull), open(ours.Pull)]
    const site = await upgradeServer((...upgrade) => {
      ;(closing.closed ? next : closing).handleUpgrade(...upgrade)
      if (!closing.closed) closing.close()
    })
    await dialling(theirs.Push, site).send("kept")
    assert.deepEqual(await receiveText(next), ["kept"])
  })

  for (const [name, [asServer, asClient]] of Object.entries(MECHANISMS))
    it(`names the user under ${name}`, async () => {
      const router = open(ours.Router, asServer)
      void router.serve((_, {peer}) => peer.userId)
      const site = await upgradeServer((...upgrade) =>
        router.handleUpgrade(...upgrade, {userId: "ada"}),
      )
      const request = dialling(theirs.Request, site, asClient)
      await request.send("who am I?")
      assert.equal(String(await request.receive()), "ada")
    })
})
