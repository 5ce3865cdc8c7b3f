import {assert} from "chai"
import net from "node:net"
import {Context, Pull, Push} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {assertCode, bound, connected, nextEvent, open} from "../../support/sockets.js"

const context = new Context({background: false})

/** The arguments of each call that a method of Node's sockets gets. */
function spyOn(method) {
  const [original, calls] = [net.Socket.prototype[method], []]
  if (original === undefined) return undefined
  net.Socket.prototype[method] = function (...parameters) {
    calls.push(parameters)
    return original.apply(this, parameters)
  }
  afterTest(() => (net.Socket.prototype[method] = original))
  return calls
}

describe("TCP's own options", () => {
  it("do not include a buffer's size, and a warning says so once", async () => {
    const {stderr} = await startProgram(`
      await new zmq.Pull({receiveBufferSize: 8192}).bind("inproc://a")
      console.error("inproc")
      for (const _ of [1, 2]) await new zmq.Pull({receiveBufferSize: 8192}).bind("tcp://127.0.0.1:*")`)
      .done
    assert.match(stderr, /^inproc\n.*receiveBufferSize works only over udp/)
    assert.lengthOf(stderr.match(/only over udp/g), 1)
  })

  it("reach both ends, as far as this Node has them", async () => {
    const [keepAlive, typeOfService] = [spyOn("setKeepAlive"), spyOn("setTypeOfService")]
    const options = {
      context,
      tcpKeepalive: 1,
      tcpKeepaliveIdle: 30,
      tcpKeepaliveInterval: 5,
      tcpKeepaliveCount: 3,
      typeOfService: 0x28,
    }
    const pull = await bound(Pull, options)
    await connected(Push, pull, options).send("hello")
    await pull.receive()
    assert.deepEqual(keepAlive, Array(2).fill([true, 30_000, 5000, 3]))
    if (typeOfService) assert.deepEqual(typeOfService, [[0x28], [0x28]])
  })
})

describe("TCP keep-alive", () => {
  const never = {
    tcpKeepaliveIdle: Infinity,
    tcpKeepaliveInterval: Infinity,
    tcpKeepaliveCount: Infinity,
  }
  for (const scheme of ["tcp", "ws"])
    for (const [what, options, expected] of [
      ["is on by default", {}, [[true, 60_000, 10_000, 10]]],
      ["is off with a tcpKeepalive of 0", {tcpKeepalive: 0}, []],
      [
        "takes Infinity for the most that the kernel does",
        never,
        [[true, 32_767_000, 32_767_000, 127]],
      ],
    ] as any)
      it(`${what}: ${scheme}`, async () => {
        const calls = spyOn("setKeepAlive")
        const pull = open(Pull, {context, ...options})
        await pull.bind(`${scheme}://127.0.0.1:*`)
        await connected(Push, pull, {context, ...options}).send("hello")
        await pull.receive()
        assert.deepEqual(calls, [...expected, ...expected])
      })
})

describe("a port that is taken", () => {
  for (const [listener, isReported] of [
    ['socket.events.on("accept", () => {})', false],
    ["socket.events", false],
    ['socket.events.on("bind:error", () => console.log("event"))', true],
    ['socket.events.receive().then(() => console.log("event"))', true],
  ] as const)
    it(`fails bindSync ${isReported ? "with an event" : "loudly"}, given ${listener}`, async () => {
      const {stdout, stderr} = await startProgram(`
        const socket = new zmq.Pull({context: new zmq.Context({background: false})}); ${listener}
        socket.bindSync("${(await bound(Pull)).lastEndpoint}")
        setImmediate(() => socket.close())`).done
      assert.deepEqual(
        [stdout, /EADDRINUSE/.test(stderr)],
        [isReported ? "event\n" : "", !isReported],
      )
    })

  it("fails bind, with an event too", async () => {
    const [{lastEndpoint}, second] = [await bound(Pull), open(Pull)]
    const event = nextEvent(second, "bind:error")
    await assertCode(second.bind(lastEndpoint), "EADDRINUSE")
    assert.include((await event).error, {code: "EADDRINUSE", address: lastEndpoint})
  })

  if ("BoundSocket" in net)
    for (const scheme of ["tcp", "ws"])
      it(`makes bindSync throw: ${scheme}`, async () => {
        const [{lastEndpoint}, second] = [await bound(Pull), open(Pull, {context})]
        await assertCode(() => second.bindSync(lastEndpoint.replace("tcp", scheme)), "EADDRINUSE")
        assert.isNull(second.lastEndpoint)
      })
})
