import {assert} from "chai"
import {MockPeer} from "../test/support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  until,
} from "../test/support/sockets.js"
import {boundAt} from "../test/support/websocket.js"
import {command, message} from "../test/support/wire.js"
import {describeBoth, ours, theirs} from "./support/libraries.js"

const PLAIN = [{plainServer: true}, {plainUsername: "ada", plainPassword: "secret"}]

async function zapHandler(zmq) {
  const context = new zmq.Context()
  const handler = open(zmq.Router, {context})
  await handler.bind("inproc://zeromq.zap.01")
  const answer = async (status, version = "1.0") => {
    const [peer, , , id] = await handler.receive()
    await handler.send([peer, "", version, id, status, "", "", ""])
  }
  return {context, answer}
}

describeBoth("a libzmq client comes back", zmq => {
  for (const [mechanism, [asServer, asClient]] of Object.entries({
    CURVE: [AS_SERVER, AS_CLIENT],
    PLAIN,
  }))
    for (const [what, reply] of [
      ["status 300", ["300"]],
      ["a malformed reply", ["200", "9.9"]],
    ] as any)
      it(`after ${what} from the ZAP handler: ${mechanism}`, async () => {
        const {context, answer} = await zapHandler(zmq)
        // libzmq's server hangs up on a 300 only when the handshake's time is over.
        const pull = await bound(zmq.Pull, {context, ...asServer, handshakeInterval: 500})
        await connected(theirs.Push, pull, asClient).send("hello")
        await answer(reply[0], reply[1])
        void (async () => {
          for (;;) await answer("200")
        })().catch(() => undefined)
        assert.deepEqual(await receiveText(pull), ["hello"])
      })
})

describe("a libzmq client comes back", () => {
  it("after an authenticator was too slow once", async () => {
    let asked = 0
    const curveAuthenticator = () => asked++ > 0 || new Promise(() => undefined)
    const pull = await bound(ours.Pull, {...AS_SERVER, curveAuthenticator, handshakeInterval: 500})
    await connected(theirs.Push, pull, AS_CLIENT).send("hello")
    assert.deepEqual(await receiveText(pull), ["hello"])
  })

  for (const [transport, bind] of Object.entries({tcp: bound, ws: boundAt}))
    it(`after an authenticator threw once, and ours is told why: ${transport}`, async () => {
      let isDown = true
      const curveAuthenticator = () => !isDown || Promise.reject(new Error("db down"))
      const pull = await bind(ours.Pull, {...AS_SERVER, curveAuthenticator})
      const ourClient = connected(ours.Push, pull, {...AS_CLIENT, reconnectInterval: -1})
      const [told] = await Promise.all([nextFailure(ourClient), nextFailure(pull)])
      assert.equal(told.error.status, 500)
      await Promise.all([nextFailure(pull), connected(theirs.Push, pull, AS_CLIENT).send("hello")])
      isDown = false
      assert.deepEqual(await receiveText(pull), ["hello"])
    })

  it("but hears a handler's own status 500, as from libzmq", async () => {
    const {context, answer} = await zapHandler(ours)
    const pull = await bound(ours.Pull, {context, ...AS_SERVER})
    const client = open(theirs.Push, AS_CLIENT)
    const denial = nextEvent(client, "handshake:error:auth")
    client.connect(pull.lastEndpoint)
    await answer("500")
    assert.equal((await denial).error.status, 500)
  })
})

describeBoth("a READY without Socket-Type", zmq => {
  it("is accepted", async () => {
    const pull = await bound(zmq.Pull)
    const peer = await (await MockPeer.dial(pull)).greet("NULL")
    peer.write(command("READY"))
    await peer.readFrame()
    peer.write(message("hello"))
    assert.deepEqual(await receiveText(pull), ["hello"])
  })
})

describe("live peers with one routing id, under handover", () => {
  for (const [name, zmq] of Object.entries({ours, theirs}))
    it(`leave it to the newcomer until that has gone: Dealers of ${name}`, async () => {
      const router = await bound(ours.Router, {handover: true})
      let handshakes = 0
      router.events.on("handshake", () => handshakes++)
      const dealers = []
      for (let i = 1; i <= 3; i++) {
        dealers.push(connected(zmq.Dealer, router, {routingId: "same", reconnectInterval: 1}))
        await until(() => handshakes >= i)
      }
      const [first, second, newest] = dealers
      await first.send("from a displaced peer")
      await until(() => router.stats.dropped > 0 || handshakes > 3)
      for (let i = 0; i < 200; i++) {
        assert.equal(handshakes, 3)
        await router.send(["same", "for the newest"])
        await newest.receive()
      }

      second.close()
      newest.close()
      await until(() => handshakes > 3)
      await router.send(["same", "welcome back"])
      assert.deepEqual(await receiveText(first), ["welcome back"])
    })

  it("give it back when a newcomer that we connected to goes away", async () => {
    const router = await bound(ours.Router, {handover: true})
    const old = connected(ours.Dealer, router, {routingId: "same", probeRouter: true})
    await router.receive()
    const newcomer = await bound(ours.Dealer, {routingId: "same", probeRouter: true}, "ipc")
    router.connect(newcomer.lastEndpoint)
    await router.receive()
    newcomer.close()
    await router.receive()
    await router.send(["same", "welcome back"])
    assert.deepEqual(await receiveText(old), ["welcome back"])
  })

  it("are not kept without limit", async () => {
    const router = await bound(ours.Router, {handover: true})
    const join = async () => {
      const joining = MockPeer.join(router, "DEALER", {properties: {Identity: "same"}})
      return (await Promise.all([joining, nextEvent(router, "handshake")]))[0]
    }
    const oldest = await join()
    for (let i = 0; i < 65; i++) await join()
    assert.isEmpty(await oldest.rest())
  })
})
