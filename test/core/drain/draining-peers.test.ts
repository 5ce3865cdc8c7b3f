import {assert} from "chai"
import {connect} from "node:net"
import {Gather} from "../../../src/draft.js"
import {Context, Pull, Router} from "../../../src/index.js"
import {MockPeer} from "../../support/mock-peer.js"
import {bound, numbers, until} from "../../support/sockets.js"
import {block, blockIoThread} from "../../support/threads.js"
import {message} from "../../support/wire.js"

const PEER_TYPES = {Pull: "PUSH", Gather: "SCATTER", Router: "DEALER"}

/** Over ipc, what has been written is at the other end when the write returns. */
function join(socket) {
  const stream = connect(socket.lastEndpoint.slice("ipc://".length))
  return new MockPeer(stream).handshake(PEER_TYPES[socket.constructor.name])
}

/** Drains with one message unread. The idle peer is closed when the wait for more has passed. */
async function drainBesideIdlePeer(socket, first) {
  const [sender, idle] = [await join(socket), await join(socket)]
  await until(() => socket.peers.length === 2)
  sender.write(message(first))
  await until(() => socket.readable)
  return {sender, idle, draining: socket.drain({timeout: -1})}
}

describe("a drain, and a peer that cannot be asked to stop", () => {
  for (const Type of [Pull, Gather])
    it(`has a ${Type.name} read what came while its handler kept the event loop`, async () => {
      const socket = await bound(Type, {}, "ipc")
      const {sender, idle, draining} = await drainBesideIdlePeer(socket, "0")
      const received = []
      for await (const [number] of socket) {
        if (received.push(String(number)) === 1) await idle.rest()
        if (received.length < 5) sender.write(message(String(received.length)))
      }
      await draining
      assert.deepEqual(received, numbers(5))
    })

  for (const Type of [Pull, Router])
    it(`has a ${Type.name} not take a late I/O thread for a pause in a burst`, async () => {
      const socket = await bound(Type, {context: new Context({background: true})}, "ipc")
      const sender = await join(socket)
      sender.write(message(Buffer.alloc(64 * 1024)))
      await until(() => socket.readable)
      const draining = socket.drain({timeout: -1})
      await blockIoThread(300)
      await sender.flush(message("more"))
      const sizes = []
      for await (const frames of socket) sizes.push(frames.at(-1).length)
      await draining
      assert.deepEqual(sizes, [64 * 1024, 4])
    })

  it("serves a request that the I/O thread read while a handler blocked", async () => {
    const router = await bound(Router, {context: new Context({background: true})}, "ipc")
    const {sender, idle, draining} = await drainBesideIdlePeer(router, "first")
    const received = []
    await router.serve(async ([text]) => {
      if (received.push(String(text)) > 1) return
      await idle.rest()
      sender.write(message("second"))
      // Each look waits for the I/O thread, and the event loop does not turn.
      while (router.stats && !router.readable) block(1)
    })
    await draining
    assert.deepEqual(received, ["first", "second"])
  })
})
