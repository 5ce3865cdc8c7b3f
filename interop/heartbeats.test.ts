import {assert} from "chai"
import {once} from "node:events"
import {connect, createServer} from "node:net"
import {setTimeout as sleep} from "node:timers/promises"
import {startProgram} from "../test/support/child.js"
import {afterTest} from "../test/support/cleanup.js"
import {MockPeer} from "../test/support/mock-peer.js"
import {bound, connected, freshEndpoint, MiB, nextEvent, SECURITY} from "../test/support/sockets.js"
import {boundAt, dialling, portIn, SCHEMES} from "../test/support/websocket.js"
import {command, ready} from "../test/support/wire.js"
import {ours, theirs} from "./support/libraries.js"

/** Passes connections on to `to`. `forward(from, to, isUpstream)` moves the bytes of each direction. */
async function gateway(at, to, forward) {
  const server = createServer(client => {
    const [near, far] = [client, connect(to)].map(stream => new MockPeer(stream).stream)
    forward(near, far, true)
    forward(far, near, false)
  })
  await once(server.listen(at), "listening")
  afterTest(() => server.close())
  return server.address() as any
}

const LOOPBACK = {host: "127.0.0.1", port: 0}

describe("heartbeats with a peer that announces ZMTP 3.0", () => {
  const BEAT = {heartbeatInterval: 10, heartbeatTimeout: 0}

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    it(`are sent to an old libzmq, which answers: ${mechanism}`, async () => {
      const pull = await bound(ours.Pull, {...asServer, ...BEAT})
      const chunks = new EventTarget()
      const {port} = await gateway(
        LOOPBACK,
        {...LOOPBACK, port: portIn(pull)},
        (from, to, isUpstream) => {
          let at = 0
          from.on("data", chunk => {
            if (isUpstream && at <= 11) chunk[11 - at] = 0
            // Under CURVE any peer is pinged, so there the greeting loses its likeness to libzmq's.
            if (isUpstream && at <= 8 && mechanism === "CURVE") chunk[8 - at] = 0
            at += chunk.length
            to.write(chunk)
            if (isUpstream) chunks.dispatchEvent(new Event("data"))
          })
        },
      )
      connected(theirs.Push, `tcp://127.0.0.1:${port}`, asClient)
      await pull.waitForPeers()
      for (let pongs = 0; pongs < 5; pongs++) await once(chunks, "data")
      assert.lengthOf(pull.peers, 1)
    })

  it("start when it pings us, and then find it dead", async () => {
    const pull = await bound(ours.Pull, {heartbeatInterval: 10})
    const dropped = nextEvent(pull, "disconnect")
    const peer = await (await MockPeer.dial(pull)).greet("NULL", 0)
    peer.write(Buffer.concat([ready("PUSH"), command("PING", [0, 0])]))
    assert.include(String(await peer.rest()), "PING")
    assert.equal((await dropped).error.code, "ETIMEDOUT")
  })

  it("are off for any other, with one warning", async () => {
    const server = startProgram(`
      process.on("warning", ({code}) => console.log(code))
      const pull = new zmq.Pull({heartbeatInterval: 1}); await pull.bind("tcp://127.0.0.1:*")
      console.log(pull.lastEndpoint); await pull.receive(); console.log("done")`)
    const address = {lastEndpoint: await server.line()}
    const peers = await Promise.all([1, 2].map(() => MockPeer.join(address, "PUSH", {minor: 0})))
    assert.equal(await server.line(), "PUREZMQ_NO_HEARTBEATS")
    peers[0].write(Buffer.of(0, 0))
    assert.equal(await server.line(), "done")
    assert.isEmpty(await peers[1].rest())
  })
})

describe("a sender with heartbeats keeps a peer that reads one long frame slowly", () => {
  const BEAT = {heartbeatInterval: 100, heartbeatTimeout: 1000}
  const body = Buffer.alloc(48 * MiB, "a long frame;")

  /** The first half takes longer than the heartbeats allow. The rest, with what kernels hold, is quick. */
  function throttle(from, to) {
    let passed = 0
    from.on("data", chunk => {
      const before = passed
      passed += chunk.length
      to.write(chunk)
      if (passed > body.length / 2 || before >> 21 === passed >> 21) return
      from.pause()
      void sleep(125).then(() => from.resume())
    })
  }

  async function assertDelivered(push, pull) {
    const outcome = Promise.race([pull.receive(), nextEvent(push, "disconnect")])
    await push.send(body)
    const result = await outcome
    assert.isTrue(result[0]?.equals(body), result.error?.cause.message)
  }

  it("over tcp", async () => {
    const pull = await bound(theirs.Pull)
    const {port} = await gateway(LOOPBACK, {...LOOPBACK, port: portIn(pull)}, throttle)
    await assertDelivered(connected(ours.Push, `tcp://127.0.0.1:${port}`, BEAT), pull)
  })

  it("over ipc", async () => {
    const [pull, front] = [await bound(theirs.Pull, {}, "ipc"), freshEndpoint("ipc")]
    await gateway({path: front.slice(6)}, {path: pull.lastEndpoint.slice(6)}, throttle)
    await assertDelivered(connected(ours.Push, front, BEAT), pull)
  })

  for (const scheme of SCHEMES)
    for (const side of ["client", "server"])
      it(`as a ${scheme} ${side}`, async () => {
        const ends = [
          [ours.Pull, {}],
          [ours.Push, BEAT],
        ] as any
        if (side === "server") ends.reverse()
        const server = await boundAt(ends[0][0], ends[0][1], scheme)
        const {port} = await gateway(LOOPBACK, {...LOOPBACK, port: portIn(server)}, throttle)
        const client = dialling(ends[1][0], `${scheme}://127.0.0.1:${port}/zmq`, ends[1][1])
        await (side === "server"
          ? assertDelivered(server, client)
          : assertDelivered(client, server))
      })
})
