import {assert} from "chai"
import {theirs} from "../../interop/support/libraries.js"
import * as zmq from "../../src/index.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  nextEvent,
  numbers,
  open,
  receiveMany,
  SERVER,
} from "../support/sockets.js"
import {boundAt} from "../support/websocket.js"
import {assertFails, run} from "./support.js"

const KEY = `--server-key=${SERVER.publicKey}`
const MECHANISMS = {
  NULL: {server: {}, client: {}, flags: []},
  CURVE: {server: AS_SERVER, client: AS_CLIENT, flags: [KEY]},
  PLAIN: {
    server: {plainServer: true, plainAuthenticator: () => true},
    client: {plainUsername: "ada", plainPassword: "secret"},
    flags: ["--username=ada"],
  },
}

const probe = ({lastEndpoint}, flags = [], env = {}) =>
  run(["probe", lastEndpoint, "--json", "--timeout=25000", ...flags], {
    env: {PUREZMQ_PASSWORD: "secret", ...env},
  })
const findings = async (socket, flags?) => JSON.parse((await probe(socket, flags)).stdout)
const binding = (Type, options, scheme) =>
  scheme === "ws" ? boundAt(Type, options) : bound(Type, options)

async function sendJobs(push) {
  for (const job of numbers(20)) await push.send(job)
}

describe("a probe of purezmq", () => {
  for (const scheme of ["tcp", "ws"])
    for (const [mechanism, {server, client, flags}] of Object.entries(MECHANISMS))
      it(`takes no job and counts as no failure: ${mechanism} over ${scheme}`, async () => {
        const push = await binding(zmq.Push, server, scheme)
        void sendJobs(push)
        const gone = nextEvent(push, "disconnect")
        assert.include(await findings(push, flags), {mechanism, socketType: "PUSH"})
        await gone
        assert.include(push.stats, {handshakeFailures: 0, sent: 0, dropped: 0})
        assert.deepEqual(await receiveMany(connected(zmq.Pull, push, client), 20), numbers(20))
      })

  it("needs no seat at a Pair, and leaves its peer there", async () => {
    const pair = await bound(zmq.Pair)
    const peer = connected(zmq.Pair, pair)
    await pair.waitForPeers()
    assert.include(await findings(pair), {socketType: "PAIR"})
    await pair.send("still here")
    assert.equal(String(await peer.receive()), "still here")
  })

  it("is authenticated before it learns the type", async () => {
    const push = await bound(zmq.Push, {...AS_SERVER, curveAuthenticator: [CLIENT.publicKey]})
    const {stdout} = await assertFails(probe(push, [KEY]), 4, /denied our key/)
    assert.notProperty(JSON.parse(stdout), "socketType")
  })
})

describe("a probe of libzmq", () => {
  for (const scheme of ["tcp", "ws"]) {
    it(`learns the type of a Push under NULL, and takes no job, over ${scheme}`, async () => {
      const push = await binding(theirs.Push, {}, scheme)
      void sendJobs(push)
      assert.include(await findings(push), {mechanism: "NULL", socketType: "PUSH"})
      assert.deepEqual(await receiveMany(connected(zmq.Pull, push), 20), numbers(20))
    })

    for (const [Sender, Receiver] of [
      ["Push", "Pull"],
      ["Dealer", "Dealer"],
      ["Pair", "Pair"],
    ])
      it(`takes no job from a CURVE ${Sender}, and says what it knows, over ${scheme}`, async () => {
        const sender = await binding(theirs[Sender], AS_SERVER, scheme)
        void sendJobs(sender)
        await assertFails(probe(sender, [KEY]), 4, /--server-key is right.*may be a PUSH.*--type/)
        const receiver = connected(zmq[Receiver], sender, AS_CLIENT)
        assert.deepEqual(await receiveMany(receiver, 20), numbers(20))
      })

    it(`names a mechanism that it lacks, over ${scheme}`, async () => {
      const [secure, clear] = [AS_SERVER, {}].map(options => binding(theirs.Pull, options, scheme))
      await assertFails(probe(await secure), 4, /the peer uses CURVE/)
      await assertFails(probe(await clear, [KEY]), 4, /the peer uses NULL/)
    })
  }

  for (const [name, socketType] of Object.entries({
    Router: "ROUTER",
    Reply: "REP",
    Pull: "PULL",
    Subscriber: "SUB",
    XPublisher: "XPUB",
  }))
    it(`finds a CURVE ${name}`, async () => {
      assert.include(await findings(await bound(theirs[name], AS_SERVER), [KEY]), {socketType})
    })

  it("finds a CURVE Push when it is given the type", async () => {
    const push = await bound(theirs.Push, AS_SERVER)
    assert.include(await findings(push, [KEY, "--type=pull"]), {socketType: "PUSH"})
  })

  it("takes no job from a PLAIN Push", async () => {
    const context = new theirs.Context()
    const handler = open(theirs.Reply, {context})
    await handler.bind("inproc://zeromq.zap.01")
    void (async () => {
      for await (const [version, id] of handler)
        await handler.send([version, id, "200", "", "", ""])
    })()
    const push = await bound(theirs.Push, {context, plainServer: true, zapDomain: "test"})
    void sendJobs(push)
    const {client, flags} = MECHANISMS.PLAIN
    await assertFails(probe(push, flags), 4, /password is accepted.*may be a PUSH/)
    assert.deepEqual(await receiveMany(connected(zmq.Pull, push, client), 20), numbers(20))
  })
})
