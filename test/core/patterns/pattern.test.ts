import {assert} from "chai"
import {Radio} from "../../../src/draft.js"
import * as zmq from "../../../src/index.js"
import {aFewTurns} from "../../support/services.js"
import {bound, connected, drain, open} from "../../support/sockets.js"
import {plainUdp} from "../../support/udp.js"

/** Closing takes a few turns of the event loop, and a WeakRef holds on for the turn it is read in. */
async function assertFreed(reference: WeakRef<object>) {
  for (let i = 0; i < 10 && reference.deref() !== undefined; i++) {
    await aFewTurns()
    gc()
  }
  assert.isUndefined(reference.deref())
}

describe("a peer that has left", () => {
  /** In a function of its own, so that no variable of the test keeps the peer. */
  async function visit(socket) {
    const visitor = connected(zmq.Dealer, socket)
    const reference = new WeakRef(socket.peers[0])
    await visitor.send("\x01topic")
    await visitor.shutdown()
    await drain(socket)
    return reference
  }

  for (const Type of [
    zmq.Dealer,
    zmq.Router,
    zmq.Publisher,
    zmq.XPublisher,
    zmq.XSubscriber,
    Radio,
  ]) {
    it(`is not kept in memory by a ${Type.name}`, async () => {
      const socket = await bound(Type, {}, "inproc")
      const first = await visit(socket)
      // A socket remembers who sent the last message.
      await visit(socket)
      await assertFreed(first)
    })
  }

  it("is not kept in memory by a Radio over udp", async () => {
    const [radio, {endpoint}] = [open(Radio), await plainUdp()]
    radio.connect(endpoint)
    await radio.waitForPeers()
    const reference = new WeakRef(radio.peers[0])
    radio.disconnect(endpoint)
    // In the background, a socket remembers the connection that closed last.
    radio.connect(endpoint)
    await radio.waitForPeers()
    radio.disconnect(endpoint)
    await assertFreed(reference)
  })

  it("is not kept in memory for its discarded messages, by a socket that is never read", async () => {
    const pull = await bound(zmq.Pull, {}, "inproc")
    await connected(zmq.Push, pull, {reconnectInterval: -1}).send("unread")
    const reference = new WeakRef(pull.peers[0])
    pull.peers[0].disconnect()
    await assertFreed(reference)
  })
})
