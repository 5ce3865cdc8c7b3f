import {assert} from "chai"
import {setTimeout as sleep} from "node:timers/promises"
import {coreOf} from "../src/sockets/internal/core-access.js"
import {aFewTurns} from "../test/support/services.js"
import {
  AS_SERVER,
  assertCode,
  bound,
  connected,
  nextEvent,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
  SECURITY,
  SERVER,
  until,
} from "../test/support/sockets.js"
import {ours, theirs} from "./support/libraries.js"

const ID = "till"

function asClient({publicKey, secretKey} = ours.curveKeyPair()) {
  const keys = {curvePublicKey: publicKey, curveSecretKey: secretKey}
  return {routingId: ID, curveServerKey: SERVER.publicKey, ...keys}
}

/** Connects a Dealer, and resolves when the Router has it as a peer. */
async function join(zmq, router, options) {
  const before = new Set(router.peers)
  const dealer = connected(zmq.Dealer, router, options)
  await until(() => router.peers.some(peer => !before.has(peer)))
  return dealer
}

/** Resolves when the Router has all that the Dealer sent, and has seen it go. */
async function leave(router, dealer) {
  dealer.linger = -1
  dealer.close()
  await until(() => router.peers.length === 0)
  // This waits for the I/O thread, which reports the end of the pipe after that of the connection.
  void router.stats
}

for (const [name, zmq] of Object.entries({libzmq: theirs, purezmq: ours})) {
  describe(`a routing id that passes between Dealers of ${name}`, () => {
    for (const handover of [false, true])
      it(`gives the next key no reply to unread requests${handover ? ": handover" : ""}`, async () => {
        const router = await bound(ours.Router, {...AS_SERVER, handover})
        const alice = await join(zmq, router, asClient())
        await alice.send("alice 1")
        if (handover) await until(() => router.readable)
        else await leave(router, alice)
        const bob = await join(zmq, router, asClient())
        await bob.send("bob 1")
        for (const expected of ["alice 1", "bob 1"]) {
          const request = await receiveText(router)
          assert.deepEqual(request, [ID, expected])
          await router.send(request)
        }
        assert.deepEqual(await receiveText(bob), ["bob 1"])
        assert.equal(router.stats.dropped, 1)
      })

    for (const [mechanism, asServer] of Object.entries({NULL: {}, CURVE: AS_SERVER}))
      it(`keeps the order of its messages over reconnections: ${mechanism}`, async () => {
        const router = await bound(ours.Router, asServer)
        const options = mechanism === "CURVE" ? asClient() : {routingId: ID}
        const all = numbers(12)
        for (let from = 0; from < all.length; from += 4) {
          const dealer = await join(zmq, router, options)
          for (const number of all.slice(from, from + 4)) await dealer.send(number)
          await leave(router, dealer)
        }
        assert.deepEqual(await receiveMany(router, all.length), all)
      })

    it("waits for the reply that is owed, says so, and then goes on", async () => {
      const router = await bound(ours.Router, AS_SERVER)
      const alice = await join(zmq, router, asClient())
      await alice.send("alice 1")
      await router.receive()
      await leave(router, alice)
      const waiting = nextEvent(router, "accept:error")
      const bob = await join(zmq, router, asClient())
      await bob.send("bob 1")
      assert.match((await waiting).error.cause.message, /still owed a reply/)
      await aFewTurns()
      assert.isFalse(router.readable)
      await router.send([ID, "for Alice"])
      await router.send([ID, "for Bob"])
      assert.deepEqual(await receiveText(bob), ["for Bob"])
      assert.deepEqual(await receiveText(router), [ID, "bob 1"])
    })

    it("takes an owed reply to the same key when that returns", async () => {
      const [router, options] = [await bound(ours.Router, AS_SERVER), asClient()]
      const before = await join(zmq, router, options)
      await before.send("question")
      const [id] = await router.receive()
      await leave(router, before)
      const after = await join(zmq, router, options)
      await router.send([id, "answer"])
      assert.deepEqual(await receiveText(after), ["answer"])
    })

    it("is free at once if nothing is owed, and an old id frame reaches no other key", async () => {
      const router = await bound(ours.Router, {...AS_SERVER, mandatory: true})
      const alice = await join(zmq, router, asClient())
      await alice.send("question")
      const [id] = await router.receive()
      await router.send([id, "answer"])
      await leave(router, alice)
      const bob = await join(zmq, router, asClient())
      await assertCode(router.send([id, "more for Alice"]), "EHOSTUNREACH")
      await router.send([ID, "for Bob"])
      assert.deepEqual(await receiveText(bob), ["for Bob"])
    })

    it("is kept after a first reply, by a Router that has been seen to send several", async () => {
      const router = await bound(ours.Router, AS_SERVER)
      const alice = await join(zmq, router, asClient())
      for (const replies of [["started", "done"], ["started"]]) {
        await alice.send("job")
        await router.receive()
        for (const reply of replies) await router.send([ID, reply])
      }
      await leave(router, alice)
      await join(zmq, router, asClient())
      await router.send([ID, "done"])
      assert.equal(router.stats.dropped, 1)
    })

    it("is not freed by a late message for the key before the last", async () => {
      const router = await bound(ours.Router, AS_SERVER)
      const alice = await join(zmq, router, asClient())
      await alice.send("question")
      const [ofAlice] = await router.receive()
      await router.send([ofAlice, "answer"])
      await leave(router, alice)
      const bob = await join(zmq, router, asClient())
      await bob.send("question")
      await router.receive()
      await leave(router, bob)
      await join(zmq, router, asClient())
      await router.send([ofAlice, "more for Alice"])
      await router.send([ID, "for Bob"])
      assert.equal(router.stats.dropped, 2)
    })

    it("goes to nobody while two keys that have left are owed replies", async () => {
      const [router, asBob] = [await bound(ours.Router, AS_SERVER), asClient()]
      for (const options of [asClient(), asBob]) {
        const dealer = await join(zmq, router, options)
        await dealer.send("question")
        await leave(router, dealer)
      }
      await join(zmq, router, asBob)
      assert.deepEqual(await receiveText(router), [ID, "question"])
      await router.send([ID, "for Alice"])
      assert.equal(router.stats.dropped, 1)
    })

    it("wakes a waiting receive when a mandatory Router fails to give the owed reply", async () => {
      const router = await bound(ours.Router, {...AS_SERVER, mandatory: true})
      const alice = await join(zmq, router, asClient())
      await alice.send("question")
      const [id] = await router.receive()
      await leave(router, alice)
      await (await join(zmq, router, asClient())).send("bob 1")
      const next = receiveText(router)
      await until(() => coreOf(router).pattern.incoming.inboxes.some(({length}) => length > 0))
      await assertCode(router.send([id, "for Alice"]), "EHOSTUNREACH")
      assert.deepEqual(await next, [ID, "bob 1"])
    })

    it("keeps a waiting send for its key, though another has the id when there is room", async () => {
      const router = await bound(ours.Router, {...AS_SERVER, mandatory: true})
      const alice = await join(zmq, router, asClient())
      await alice.send("question")
      const [id] = await router.receive()
      await router.send([id, "answer"])
      await leave(router, alice)
      const refusal = assertCode(router.send([id, "more for Alice"]), "EHOSTUNREACH")
      await join(zmq, router, asClient())
      await refusal
    })

    it("does not give the next key a reply that a mandatory Router had to wait with", async () => {
      const router = await bound(ours.Router, {...AS_SERVER, mandatory: true})
      const alice = await join(zmq, router, asClient())
      await alice.send("question")
      await router.receive()
      await leave(router, alice)
      const refusal = assertCode(router.send([ID, "for Alice"]), "EHOSTUNREACH")
      const bob = await join(zmq, router, asClient())
      await refusal
      await router.send([ID, "for Bob"])
      assert.deepEqual(await receiveText(bob), ["for Bob"])
    })
  })

  describe(`a peer of ${name} that is turned away`, () => {
    const PLAIN = [
      {plainServer: true, plainAuthenticator: () => true},
      {plainUsername: "ada", plainPassword: "secret"},
    ]
    for (const [mechanism, [asServer, asPeer]] of Object.entries({...SECURITY, PLAIN}))
      for (const scheme of ["tcp", "ws"])
        for (const [Server, Client, options] of [
          ["Router", "Dealer", {routingId: ID}],
          ["Pair", "Pair", {}],
        ] as any)
          it(`loses nothing: ${Server}, ${mechanism}, ${scheme}`, async () => {
            const server = open(ours[Server], asServer)
            await server.bind(`${scheme}://127.0.0.1:*/`)
            const first = connected(ours[Client], server, {...asPeer, ...options})
            await server.waitForPeers()
            const second = connected(zmq[Client], server, {...asPeer, ...options})
            for (const number of numbers(10)) await second.send(number)
            await until(() => server.stats.handshakeFailures >= 2)
            first.close()
            assert.deepEqual(await receiveMany(server, 10), numbers(10))
          })

    for (const [mechanism, [asPeer, asOurs]] of Object.entries({CURVE: SECURITY.CURVE, PLAIN}))
      it(`never completes a handshake with our Pair as the client of ${mechanism}`, async () => {
        const pair = await bound(ours.Pair, asOurs)
        connected(ours.Pair, pair, asPeer)
        await pair.waitForPeers()
        const second = connected(ours.Pair, pair, asPeer)
        let handshakes = 0
        second.events.on("handshake", () => handshakes++)
        await until(() => pair.stats.handshakeFailures >= 2)
        assert.equal(handshakes, 0)
      })

    it("loses nothing where it is our Pair that connects", async () => {
      const pair = await bound(ours.Pair)
      const first = connected(ours.Pair, pair)
      await pair.waitForPeers()
      const second = await bound(zmq.Pair)
      const refusal = nextFailure(pair)
      pair.connect(second.lastEndpoint)
      const sent = second.send("hello")
      await refusal
      first.close()
      await sent
      assert.deepEqual(await receiveText(pair), ["hello"])
    })

    it("waits, and loses nothing, where our Router connects and so learns its id too late", async () => {
      const router = await bound(ours.Router)
      const first = await join(ours, router, {routingId: ID})
      const second = await bound(zmq.Dealer, {routingId: ID})
      const waiting = nextEvent(router, "accept:error")
      router.connect(second.lastEndpoint)
      await second.send("from the second")
      assert.match((await waiting).error.cause.message, /another peer has it/)
      await first.send("from the first")
      await router.send(await router.receive())
      assert.deepEqual(await receiveText(first), ["from the first"])
      first.close()
      await router.send(await router.receive())
      assert.deepEqual(await receiveText(second), ["from the second"])
    })
  })
}

describe("a second Pair over inproc", () => {
  it("is no peer of a Pair that has one and connects to it", async () => {
    const [pair, second] = [
      await bound(ours.Pair, {}, "inproc"),
      await bound(ours.Pair, {}, "inproc"),
    ]
    const first = connected(ours.Pair, pair)
    pair.connect(second.lastEndpoint)
    const sent = second.send("hello")
    await aFewTurns()
    assert.isEmpty(second.peers)
    first.close()
    await sent
    assert.deepEqual(await receiveText(pair), ["hello"])
  })

  it("loses nothing", async () => {
    const pair = await bound(ours.Pair, {}, "inproc")
    const first = connected(ours.Pair, pair)
    const second = connected(ours.Pair, pair)
    for (const number of numbers(3)) await second.send(number)
    await aFewTurns()
    first.close()
    assert.deepEqual(await receiveMany(pair, 3), numbers(3))
    assert.equal(second.stats.dropped, 0)
  })
})

describe("a routing id whose reply never comes", () => {
  it("goes to the next key in the end, and what is left of the last reaches it in no way", async () => {
    const router = await bound(ours.Router, {...AS_SERVER, mandatory: true})
    const alice = await join(theirs, router, asClient())
    for (const text of ["alice 1", "alice 2"]) await alice.send(text)
    const [id] = await router.receive()
    await leave(router, alice)
    const bob = await join(theirs, router, asClient())
    await bob.send("bob 1")
    const {pattern} = coreOf(router)
    while (pattern.recipients(Buffer.from(ID)).length === 0) await sleep(50)
    await assertCode(router.send([id, "late"]), "EHOSTUNREACH")
    const [substitute, unread] = await router.receive()
    assert.deepEqual([substitute.length, substitute[0], String(unread)], [5, 0, "alice 2"])
    await assertCode(router.send([Buffer.from(substitute), "late too"]), "EHOSTUNREACH")
    await router.send(await router.receive())
    assert.deepEqual(await receiveText(bob), ["bob 1"])
  })
})
