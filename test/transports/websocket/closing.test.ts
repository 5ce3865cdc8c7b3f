import {assert} from "chai"
import {once} from "node:events"
import {Pull, Push} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {nextEvent} from "../../support/sockets.js"
import {boundAt, mockWsServer, OP, wsFrame, WsPeer, zwsReady} from "../../support/websocket.js"

const CLOSE = wsFrame(Buffer.of(0x03, 0xe8), {op: OP.close})

/** A peer that keeps its side open finds out that ours is gone only by writing. */
async function writeUntilReset(peer: WsPeer) {
  peer.stream.resume()
  if (!peer.stream.readableEnded) await once(peer.stream, "end")
  while (!peer.stream.destroyed) {
    await peer.flush("x")
    await new Promise(setImmediate)
  }
}

describe("closing a WebSocket", () => {
  for (const side of ["bind", "connect"])
    it(`starts no timer in ws that would cut a slow reader off: ${side}`, async () => {
      const server = await mockWsServer()
      // Only ws takes its timers from the global, as it is at the time.
      const program = startProgram(`
        const push = new zmq.Push({context: new zmq.Context({background: false})})
        await push.${side}("${side === "bind" ? "ws://127.0.0.1:*/zmq" : server.lastEndpoint}")
        console.log(push.lastEndpoint)
        await push.waitForPeers()
        await push.send("last")
        const {setTimeout} = globalThis
        globalThis.setTimeout = (call, delay) => (console.log(delay), setTimeout(call, delay))
        push.close()`)
      const lastEndpoint = await program.line()
      if (side === "bind") await WsPeer.enter({lastEndpoint}, "PULL")
      else {
        const peer = await server.accept()
        await peer.agree()
        peer.write(zwsReady("PULL", {masked: false}))
      }
      assert.equal(Number(await program.line()), 2 ** 31 - 1)
    })

  it("does not wait for the FIN of a peer that has begun it", async () => {
    const pull = await boundAt(Pull)
    const peer = await WsPeer.enter(pull, "PUSH", {allowHalfOpen: true})
    const lost = nextEvent(pull, "disconnect")
    peer.write(CLOSE)
    await lost
    await writeUntilReset(peer)
  })

  it("does not wait for the FIN of a peer whose close frame crosses or answers ours", async () => {
    const push = await boundAt(Push, {linger: -1})
    const peer = await WsPeer.enter(push, "PULL", {allowHalfOpen: true})
    await push.waitForPeers()
    await push.send("last")
    push.close()
    while ((await peer.readMessage()).op !== OP.close);
    peer.write(CLOSE)
    await writeUntilReset(peer)
  })
})
