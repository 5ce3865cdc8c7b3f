import {assert} from "chai"
import {Publisher, Pull} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {MockPeer, mockServer} from "../support/mock-peer.js"
import {EXTENDED} from "../support/services.js"
import {bound} from "../support/sockets.js"
import {command, named} from "../support/wire.js"

const COUNT = 300

/** How many messages come before DRAINED or the end, or `most` of them. */
async function countMessages(peer: MockPeer, most = Infinity) {
  let count = 0
  while (count < most) {
    const frame = await peer.readFrame().catch(() => undefined)
    if (frame === undefined || frame.body.equals(named("DRAINED"))) break
    if (frame.flags === 0) count++
  }
  return count
}

describe("a program that has finished, with messages for a peer that then drains", () => {
  for (const linger of [-1, 600_000])
    it(`waits for the next peer, with linger ${linger}`, async () => {
      const server = await mockServer()
      const {done, line} = startProgram(`
        const push = new zmq.Push({linger: ${linger}})
        push.connect("${server.lastEndpoint}")
        for (let i = 0; i < ${COUNT}; i++) await push.send(Buffer.alloc(200_000))
        process.once("beforeExit", () => console.log("finished"))`)
      await line()
      const first = await (await server.accept()).handshake("PULL", EXTENDED)
      first.write(command("DRAIN"))
      const before = await countMessages(first)
      first.stream.end()
      // The next attempt has to wait, and only the messages keep the process alive meanwhile.
      ;(await server.accept()).stream.destroy()
      const second = await (await server.accept()).handshake("PULL")
      assert.equal(before + (await countMessages(second)), COUNT)
      assert.equal((await done).code, 0)
    })

  it("keeps the queue for that peer if it has closed before it heard of the drain", async () => {
    const server = await mockServer()
    const {child, line} = startProgram(`
      const push = new zmq.Push({context: new zmq.Context({background: true})})
      push.connect("${server.lastEndpoint}")
      await push.waitForPeers()
      for (let i = 0; i < ${COUNT}; i++) await push.send(Buffer.alloc(200_000))
      console.log(push.stats.sent)
      require("fs").readFileSync(0)
      push.close()`)
    const peer = await (await server.accept()).handshake("PULL", EXTENDED)
    await line()
    await peer.flush(command("DRAIN"))
    const early = await countMessages(peer, 100)
    child.stdin.end()
    assert.equal(early + (await countMessages(peer)), COUNT)
  })
})

describe("a program that has finished, with a message for any address of a name", () => {
  for (const [why, Type, options] of [
    ["is of the wrong type", Publisher, {}],
    ["denies it", Pull, {plainServer: true, plainAuthenticator: () => false}],
  ] as any)
    it(`exits if the peer ${why}`, async () => {
      const {lastEndpoint} = await bound(Type, options)
      const credentials = options.plainServer ? {plainUsername: "a", plainPassword: "b"} : {}
      const {done} = startProgram(`
        const push = new zmq.Push({reconnectInterval: 1, ...${JSON.stringify(credentials)}})
        push.connect("${lastEndpoint.replace("127.0.0.1", "localhost")}", {everyAddress: true})
        await push.send("a")`)
      assert.equal((await done).code, 0)
    })
})
