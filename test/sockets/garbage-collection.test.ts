import {assert} from "chai"
import {setTimeout as delay} from "node:timers/promises"
import {Context, Dealer, Proxy, Publisher, Pull, Push, Request, Router} from "../../src/index.js"
import {Client} from "../../src/draft.js"
import {openCoreOf} from "../../src/sockets/internal/core-access.js"
import {afterTest} from "../support/cleanup.js"
import {aFewTurns} from "../support/services.js"
import {
  bound,
  freshEndpoint,
  numbers,
  open,
  portOf,
  receiveMany,
  receiveText,
  until,
} from "../support/sockets.js"

async function collect() {
  await aFewTurns()
  gc()
  await aFewTurns()
}

/** Makes a socket, uses it, and keeps nothing of it but a weak reference. */
function forget(Type, use, options = {}) {
  const socket = new Type({reconnectInterval: 10, ...options})
  use(socket)?.catch?.(() => undefined)
  return new WeakRef<any>(socket)
}

describe("a socket that the program has let go of", () => {
  it("is closed, and its unsent messages linger", async () => {
    const endpoint = freshEndpoint("ipc")
    const push = forget(Push, socket => (socket.connect(endpoint), socket.send("kept")))
    do await collect()
    while (push.deref())
    const pull = open(Pull)
    await pull.bind(endpoint)
    assert.deepEqual(await receiveText(pull), ["kept"])
    while (pull.peers.length > 0) await collect()
  })

  it("sends what is unsent to whichever address comes first", async () => {
    const released = await bound(Pull)
    const port = portOf(released)
    released.close()
    const push = forget(Push, socket => {
      for (const host of ["127.0.0.2", "127.0.0.3"])
        socket.connect(`tcp://${host}:${port}`, {everyAddress: true})
      return Promise.all([socket.send("a"), socket.send("b")])
    })
    do await collect()
    while (push.deref())
    await collect()
    const pull = open(Pull)
    await pull.bind(`tcp://127.0.0.3:${port}`)
    assert.deepEqual(await receiveMany(pull, 2), ["a", "b"])
    await until(() => pull.peers.length === 0)
  })

  it("does not hold up a peer that answers each message", async () => {
    const options = {receiveHighWaterMark: 10, sendHighWaterMark: 10}
    const peer = await bound(Dealer, options)
    const use = socket => {
      socket.connect(peer.lastEndpoint)
      return Promise.all(numbers(900).map(() => socket.send(Buffer.alloc(50_000))))
    }
    const dealer = forget(Dealer, use, {receiveHighWaterMark: 10})
    do await collect()
    while (dealer.deref())
    for (let count = 0; count < 900; count++) {
      const frames = await peer.receive()
      // Later answers could find it gone.
      if (count < 600) await peer.send(frames)
    }
    await until(() => peer.peers.length === 0)
  })

  it("keeps its whole linger for an exit, which counts the time for itself", async () => {
    let core
    const use = socket => {
      core = openCoreOf(socket)
      socket.connect(freshEndpoint("ipc"))
      return socket.send("waiting")
    }
    const push = forget(Push, use, {linger: 600_000})
    afterTest(() => (core.setLinger(0), core.close()))
    do await collect()
    while (push.deref())
    await delay(600)
    assert.equal(core.options.linger, 600_000)
  })

  it("is closed when its linger is up, though its messages have not left", async () => {
    const context = new Context({maxSockets: 1})
    const use = socket => (socket.connect(freshEndpoint("ipc")), socket.send("lost"))
    forget(Push, use, {context, linger: 300})
    for (;;) {
      await collect()
      try {
        return void open(Pull, {context})
      } catch (error) {
        assert.equal(error.code, "EMFILE")
      }
    }
  })

  it("is closed after calls that have ended, and a look at its events", async () => {
    const router = await bound(Router)
    void router.serve(frames => frames)
    for (const Type of [Request, Dealer])
      forget(
        Type,
        socket => (socket.events, socket.connect(router.lastEndpoint), socket.request("x")),
      )
    while (router.stats.sent < 2 || router.peers.length > 0) await collect()
    assert.equal(router.stats.received, 2)
  })

  it("frees its place in a context", async () => {
    const context = new Context({maxSockets: 1})
    forget(Push, () => undefined, {context})
    const isFree = () => {
      try {
        return open(Push, {context})
      } catch (error) {
        assert.equal(error.code, "EMFILE")
      }
    }
    assert.isUndefined(isFree())
    while (!isFree()) await collect()
  })

  const noop = () => undefined
  const proxied = socket => {
    const other = open(Dealer)
    for (const end of [socket, other]) end.bindSync(freshEndpoint("inproc"))
    return new Proxy(socket, other).run()
  }
  for (const [Type, use] of [
    [Pull, socket => socket.receive()],
    [Pull, socket => socket.receiveFrom()],
    [Pull, socket => socket[Symbol.asyncIterator]().next()],
    [Pull, socket => socket.consume(noop)],
    [Pull, socket => socket.waitForPeers()],
    [Pull, socket => void socket.events.on("accept", noop)],
    [Pull, socket => socket.events.receive()],
    [Push, socket => socket.send("x")],
    [Client, socket => socket.send("x")],
    [Publisher, socket => socket.waitForSubscriber("x")],
    [Router, socket => socket.serve(noop)],
    [Router, proxied],
    [Dealer, socket => socket.request("x")],
    [Request, socket => socket.request("x")],
  ] as any)
    it(`is not collected while it is in use: ${Type.name}, ${use === proxied ? "a Proxy" : use}`, async () => {
      const reference = forget(Type, use, {linger: 0})
      afterTest(() => reference.deref()?.close())
      for (let i = 0; i < 2; i++) await collect()
      assert.isFalse(reference.deref()?.closed)
    })
})
