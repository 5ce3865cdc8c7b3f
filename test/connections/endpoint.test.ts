import {assert} from "chai"
import {once} from "node:events"
import {connect} from "node:net"
import {Proxy, Pull, Push, Stream} from "../../src/index.js"
import {simulated} from "../simulator/simulate.js"
import {startProgram} from "../support/child.js"
import {afterTest} from "../support/cleanup.js"
import {
  bound,
  connected,
  freshEndpoint,
  IN_BACKGROUND,
  MiB,
  open,
  portOf,
  receiveMany,
} from "../support/sockets.js"
import {block} from "../support/threads.js"

/** Has a Stream send so many MiB to its next client, and hang up. */
async function hangUpBehind(server, mebibytes) {
  const [id] = await server.receive()
  const piece = Buffer.alloc(MiB)
  for (let i = 0; i < mebibytes; i++) void server.send([id, piece])
  void server.send([id, ""])
}

describe("closing", () => {
  it("ends a Proxy whose socket has a message unread", async () => {
    const [front, back] = [await bound(Pull, {}, "inproc"), await bound(Push, {}, "inproc")]
    const running = new Proxy(front, back).run()
    void connected(Push, front).send("unread")
    front.close()
    await running
    assert.isTrue(back.closed)
  })

  it("delivers what lingers for an inproc name that is bound only afterwards", async () => {
    const name = freshEndpoint("inproc")
    const push = connected(Push, name, {linger: -1})
    await Promise.all([push.send("0"), push.send("1")])
    push.close()
    const pull = open(Pull, {receiveTimeout: 0})
    await pull.bind(name)
    assert.deepEqual(await receiveMany(pull, 2), ["0", "1"])
  })

  if (IN_BACKGROUND)
    it("lets the linger of a Stream's connection run on the I/O thread, which is never blocked", async () => {
      const server = await bound(Stream, {linger: 20})
      const client = connect(portOf(server), "127.0.0.1").on("error", () => undefined)
      afterTest(() => client.destroy())
      await hangUpBehind(server, 24)
      while (server.stats.dropped === 0) block(1)
      await new Promise(resolve => client.resume().on("close", resolve))
      assert.isBelow(client.bytesRead, 24 * MiB)
    })

  it(
    "does not count a blocked loop against the linger of a Stream's connection",
    simulated(async ({bound, block, network}) => {
      const server = await bound("Stream", {linger: 300})
      const client = await network.connect(server.lastEndpoint)
      await hangUpBehind(server, 2)
      block(400)
      let size = 0
      await once(
        client.on("data", ({length}) => (size += length)),
        "end",
      )
      assert.equal(size, 2 * MiB)
    }),
  )

  for (const [blocked, end] of [
    [0, 300],
    [400, 700],
  ])
    it(
      `ends a Stream's linger of 300 ms at ${end} ms if the loop was blocked for ${blocked}`,
      simulated(async ({bound, block, network, now, until}) => {
        const server = await bound("Stream", {linger: 300})
        await network.connect(server.lastEndpoint)
        await hangUpBehind(server, 2)
        const start = now()
        block(blocked)
        await until(() => server.stats.dropped > 0)
        assert.closeTo(now() - start, end, 2)
      }),
    )

  it(
    "does not count a blocked loop against the linger of a socket that has yet to connect",
    simulated(async ({bound, connected, block}) => {
      const pull = await bound("Pull")
      const push = connected("Push", pull, {linger: 500})
      await push.send("late")
      push.close()
      block(600)
      assert.deepEqual(await receiveMany(pull, 1), ["late"])
    }),
  )

  it("lets a v5 process end after bindSync to a WebSocket by host name", async () => {
    const {code} = await startProgram(`
      const socket = require("./dist/v5-compat.js").socket("push")
      socket.bindSync("ws://localhost:*/path")
      socket.unref()`).done
    assert.equal(code, 0)
  })
})
