import {assert} from "chai"
import {connect} from "node:net"
import {Proxy, Pull, Push, Stream} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {afterTest} from "../support/cleanup.js"
import {withEnoughTime} from "../support/patience.js"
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

  /** Hangs up behind 24 MiB. Returns how much of it a client gets that reads only after `wait`. */
  async function readAfterHangUp(linger, wait) {
    const server = await bound(Stream, {linger})
    const client = connect(portOf(server), "127.0.0.1").on("error", () => undefined)
    afterTest(() => client.destroy())
    const [id] = await server.receive()
    const piece = Buffer.alloc(MiB)
    for (let i = 0; i < 24; i++) void server.send([id, piece])
    void server.send([id, ""])
    await wait(server)
    await new Promise(resolve => client.resume().on("close", resolve))
    return client.bytesRead
  }

  if (IN_BACKGROUND) {
    it("lets the linger of a Stream's connection run on the I/O thread, which is never blocked", async () => {
      const blockUntilCut = server => {
        while (server.stats.dropped === 0) block(1)
      }
      assert.isBelow(await readAfterHangUp(20, blockUntilCut), 24 * MiB)
    })
  } else {
    it("does not count a blocked loop against the linger of a Stream's connection", () =>
      withEnoughTime(300, async linger => {
        return (await readAfterHangUp(linger, () => block(linger + 100))) === 24 * MiB
      }))
  }

  it("lets a v5 process end after bindSync to a WebSocket by host name", async () => {
    const {code} = await startProgram(`
      const socket = require("./dist/v5-compat.js").socket("push")
      socket.bindSync("ws://localhost:*/path")
      socket.unref()`).done
    assert.equal(code, 0)
  })
})
