/** The extension for services, as it looks to peers that do not have it. */
import {assert} from "chai"
import {join} from "node:path"
import * as draft from "../src/draft.js"
import {start} from "../test/support/child.js"
import {MockPeer, mockServer} from "../test/support/mock-peer.js"
import {onHeldClock} from "../test/simulator/simulate.js"
import {callMessage, kindOf, requestFrame} from "../test/support/calls.js"
import {causeOf, heldHandler} from "../test/support/services.js"
import {
  assertCode,
  bound,
  captureWarnings,
  connected,
  failureOf,
  numbers,
  receiveMany,
  receiveText,
  SECURITY,
  until,
} from "../test/support/sockets.js"
import {command, message, named, ready} from "../test/support/wire.js"
import {describeWithPython, ours, theirs} from "./support/libraries.js"

const PROPERTY = "X-Purezmq"

function failing([text]) {
  if (String(text) === "service error") throw new ours.ServiceError("NOT_FOUND", "no such thing")
  if (String(text) === "error") throw new Error("a private detail")
  return text
}

for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
  describe(`the extension and a libzmq client: ${mechanism}`, () => {
    for (const type of ["Router", "Reply"]) {
      it(`gives a ${type}'s onError every error, a ServiceError too`, async () => {
        const server = await bound(ours[type], asServer)
        void server.serve(failing, {onError: error => `${error.code}: ${error.message}`})
        const client = connected(theirs.Request, server, asClient)
        const replies = []
        for (const text of ["service error", "error", "fine"])
          replies.push(String(await client.send(text).then(() => client.receive())))
        assert.deepEqual(replies, [
          "NOT_FOUND: no such thing",
          "undefined: a private detail",
          "fine",
        ])
      })

      it(`gets nothing from a ${type} for an error without onError, which warns`, async () => {
        const warnings = captureWarnings()
        const server = await bound(ours[type], asServer)
        void server.serve(failing)
        const client = connected(theirs.Dealer, server, asClient)
        for (const text of ["service error", "error", "fine"]) await client.send(["", text])
        assert.deepEqual(await receiveText(client), ["", "fine"])
        await until(() => warnings.length > 0)
      })

      for (const hasOnError of [true, false]) {
        const outcome = hasOnError ? "gives onError an EBUSY" : "drops and counts it"
        it(`has no request run after a ${type}'s maxWait, which ${outcome}`, async () => {
          const {zmq, advance} = await onHeldClock()
          const server = await bound(zmq[type], asServer)
          const client = connected(theirs.Dealer, server, asClient)
          const {handler, calls, nth} = heldHandler()
          const onError = hasOnError ? error => error.code : undefined
          void server.serve(handler, {concurrency: 1, maxWait: 40, onError})
          await client.send(["", "first"])
          const first = await nth(1)
          await client.send(["", "late"])
          await until(() => server.readable)
          await advance(50)
          if (hasOnError) assert.deepEqual(await receiveText(client), ["", "EBUSY"])
          first.answer("done")
          assert.deepEqual(await receiveText(client), ["", "done"])
          assert.deepEqual([calls.length, server.stats.dropped], [1, hasOnError ? 0 : 1])
        })
      }

      it(`has a Request answered by a ${type} that drains`, async () => {
        const server = await bound(ours[type], asServer)
        const {handler, nth} = heldHandler()
        const serving = server.serve(handler)
        const client = connected(theirs.Request, server, asClient)
        await client.send("call")
        const {answer, call} = await nth(1)
        const draining = server.drain({timeout: -1})
        await new Promise(setImmediate)
        assert.isFalse(call.signal.aborted)
        answer("reply")
        assert.deepEqual(await receiveText(client), ["reply"])
        await Promise.all([draining, serving])
      })

      it(`has all of a Dealer's requests answered by a ${type} that drains`, async () => {
        const server = await bound(ours[type], {...asServer, sendHighWaterMark: 0})
        const client = connected(theirs.Dealer, server, {
          ...asClient,
          sendHighWaterMark: 0,
          receiveHighWaterMark: 0,
        })
        await server.waitForPeers()
        for (const number of numbers(3000)) await client.send(["", number])
        const draining = server.drain({timeout: -1})
        await server.serve(async frames => frames)
        await draining
        assert.deepEqual((await receiveMany(client, 3000)).sort(), numbers(3000).sort())
      })
    }

    for (const size of [1, 1000]) {
      it(`loses none of a Push's 5,000 queued messages of ${size} bytes to a drain`, async () => {
        const pull = await bound(ours.Pull, asServer)
        const push = connected(theirs.Push, pull, {...asClient, sendHighWaterMark: 0})
        await pull.waitForPeers()
        for (const number of numbers(5000)) await push.send([number, Buffer.alloc(size)])
        const draining = pull.drain({timeout: -1})
        const received = []
        for await (const [number] of pull) received.push(String(number))
        await draining
        assert.lengthOf(received, 5000)
        assert.deepEqual(received, numbers(5000))
      })
    }

    it("is cut off at a drain's timeout while its request is unanswered", async () => {
      const server = await bound(ours.Router, asServer)
      const {handler, nth} = heldHandler()
      void server.serve(handler)
      const client = connected(theirs.Request, server, asClient)
      await client.send("call")
      const {answer} = await nth(1)
      await assertCode(server.drain({timeout: 20}), "EAGAIN")
      assert.isTrue(server.closed)
      answer(undefined)
    })
  })

  describe(`the extension and a libzmq server: ${mechanism}`, () => {
    for (const type of ["Dealer", "Request"]) {
      it(`shows it only the requests of a ${type} that times out and aborts`, async () => {
        const server = await bound(theirs.Router, asServer)
        const client = connected(ours[type], server, asClient)
        const controller = new AbortController()
        const abandoned = failureOf(client.request("aborted", {signal: controller.signal}))
        assert.equal((await receiveText(server)).at(-1), "aborted")
        controller.abort()
        await abandoned
        await causeOf(client.request("timed out", {timeout: 20}))

        const call = client.request("answered")
        let frames = await server.receive()
        // It is dropped if its time ran out before it had left.
        if (String(frames.at(-1)) === "timed out") frames = await server.receive()
        await server.send(frames)
        assert.equal(String(await call), "answered")
      })

      it(`lets it answer a ${type} that drains`, async () => {
        const server = await bound(theirs.Reply, asServer)
        const client = connected(ours[type], server, asClient)
        const call = client.request("call")
        await server.receive()
        const draining = client.drain({timeout: -1})
        await server.send("reply")
        assert.equal(String(await call), "reply")
        await draining
      })
    }

    it("gives it all that a Push had queued at a drain", async () => {
      const pull = await bound(theirs.Pull, asServer)
      const push = connected(ours.Push, pull, {...asClient, sendHighWaterMark: 0})
      for (const number of numbers(3000)) await push.send(number)
      const [received] = await Promise.all([receiveMany(pull, 3000), push.drain({timeout: -1})])
      assert.deepEqual(received, numbers(3000))
    })

    it("is known to it by a routing id of 255 bytes", async () => {
      const server = await bound(theirs.Router, asServer)
      const routingId = "r".repeat(255)
      await connected(ours.Dealer, server, {...asClient, routingId}).send("hello")
      assert.deepEqual(await receiveText(server), [routingId, "hello"])
    })
  })
}

describeWithPython("the extension and pyzmq", "zmq", "python3-zmq", python => {
  it("answers its errors through onError, and its last request during a drain", async () => {
    const server = await bound(ours.Router)
    let draining
    const serving = server.serve(
      async frames => {
        if (String(frames) === "last") draining = server.drain({timeout: -1})
        return failing(frames)
      },
      {onError: error => error.message},
    )
    const {child, line} = start(python, [join(__dirname, "support/services.py")])
    const order = {
      role: "client",
      kind: "REQ",
      options: {},
      endpoint: server.lastEndpoint,
      requests: [["service error"], ["error"], ["last"]],
    }
    child.stdin.write(`${JSON.stringify(order)}\n`)
    assert.deepEqual(JSON.parse(await line()), [["no such thing"], ["a private detail"], ["last"]])
    await Promise.all([serving, draining])
  })
})

describe("the extension on the wire", () => {
  /** The names of the commands that come before the message that ends in `last`, or the close. */
  async function commandsUntil(peer: MockPeer, last?: string) {
    const names = []
    for (;;) {
      const frame = await peer.readFrame().catch(() => undefined)
      if (frame === undefined || String(frame.body) === last) return names
      if (frame.flags & 4) names.push(frame.body.toString("latin1", 1, 1 + frame.body[0]))
    }
  }

  async function announces(Type, options = {}) {
    const peer = await (await MockPeer.dial(await bound(Type, options))).greet("NULL")
    if (Type === ours.Pair) peer.write(ready("PAIR"))
    return (await peer.readFrame()).body.includes(named(PROPERTY))
  }

  // The peer that announces shows that each scenario does bring commands about.
  for (const [who, properties, isSentCommands] of [
    ["has not announced it", {}, false],
    ["has announced an unknown version", {[PROPERTY]: "2"}, false],
    ["has announced it", {[PROPERTY]: "1"}, true],
  ] as const) {
    const sends = isSentCommands ? "sends commands" : "sends no command"

    it(`a Router that begins to serve and drains ${sends} to a peer that ${who}`, async () => {
      const server = await bound(ours.Router)
      const peer = await MockPeer.join(server, "DEALER", {properties})
      await server.waitForPeers()
      void server.serve(failing)
      peer.write(callMessage(requestFrame(1), "service error"), message("", "fine"))
      const commands = await commandsUntil(peer, "fine")
      const draining = server.drain({timeout: -1})
      if (isSentCommands) {
        assert.deepEqual((await peer.readFrame()).body, named("DRAIN"))
        peer.write(command("DRAINED"))
      }
      commands.push(...(await commandsUntil(peer)))
      await draining
      assert.deepEqual(commands, isSentCommands ? ["SERVES"] : [])
    })
  }

  it("answers a caller that numbers its calls by commands like any other peer", async () => {
    const server = await bound(ours.Router)
    void server.serve(failing, {onError: error => error.code})
    const peer = await MockPeer.join(server, "DEALER", {properties: {[PROPERTY]: "1"}})
    const id = Buffer.from([255, 1, 2, 3, 0, 0, 0, 7])
    peer.write(
      command("CALLS", [1, 255]),
      command("ABORT", [0, 0, 0, 6]),
      message(id, "", "service error"),
    )
    const reply = [await peer.readFrame(), await peer.readFrame(), await peer.readFrame()]
    assert.deepEqual(
      reply.map(({body}) => body),
      [id, Buffer.alloc(0), Buffer.from("NOT_FOUND")],
    )
  })

  it("sends a server that has not said hello no call frame but requests", async () => {
    const server = await mockServer()
    const client = connected(ours.Dealer, server)
    const peer = await (await server.accept()).handshake("ROUTER", {properties: {[PROPERTY]: "1"}})
    const controller = new AbortController()
    const call = failureOf(client.request("call", {signal: controller.signal}))
    assert.equal(kindOf((await peer.readFrame()).body), "request")
    assert.isEmpty(await commandsUntil(peer, "call"))
    controller.abort()
    await call
    client.close()
    assert.isEmpty(await peer.rest())
  })

  it("is announced by the sockets that have a use for it", async () => {
    const types = ["Request", "Reply", "Dealer", "Router", "Push", "Pull"].map(name => ours[name])
    for (const Type of [...types, draft.Client, draft.Server, draft.Scatter, draft.Gather])
      assert.isTrue(await announces(Type), Type.name)
  })

  it("is not announced by publish/subscribe, Radio, Dish or Pair", async () => {
    const names = ["Publisher", "Subscriber", "XPublisher", "XSubscriber", "Pair"]
    for (const Type of [...names.map(name => ours[name]), draft.Radio, draft.Dish])
      assert.isFalse(await announces(Type), Type.name)
  })

  it("is left out where the metadata would pass 255 bytes", async () => {
    const withLength = length => announces(ours.Dealer, {routingId: "r".repeat(length)})
    // Socket-Type takes 22 bytes, the property 15, and Identity 13 more than the routing id.
    assert.deepEqual(await Promise.all([205, 206, 255].map(withLength)), [true, false, false])
  })

  it("is not used by a socket that has left it out, though its peer has announced it", async () => {
    const server = await mockServer()
    const client = connected(ours.Dealer, server, {routingId: "r".repeat(255)})
    const peer = await (await server.accept()).greet("NULL")
    peer.write(ready("ROUTER", {[PROPERTY]: "1"}))
    void failureOf(client.request("call"))
    assert.deepEqual(await commandsUntil(peer, "call"), ["READY"])
  })
})
