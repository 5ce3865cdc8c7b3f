import {assert} from "chai"
import {Context, Dealer, Proxy, Publisher, Pull, Push, Request, Router} from "../../src/index.js"
import {Client} from "../../src/draft.js"
import {afterTest} from "../support/cleanup.js"
import {aFewTurns} from "../support/services.js"
import {
  bound,
  freshEndpoint,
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
