import {assert} from "chai"
import {
  curveKeyPair,
  Dealer,
  Publisher,
  Pull,
  Push,
  Router,
  Stream,
  Subscriber,
  XPublisher,
} from "../../src/index.js"
import {MockPeer} from "../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  CLIENT,
  connected,
  failureOf,
  freshEndpoint,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  SERVER,
  until,
} from "../support/sockets.js"
import {command, frame, metadata} from "../support/wire.js"

const OTHER = curveKeyPair()
const AS_OTHER = {curveServerKey: SERVER.publicKey, curveSecretKey: OTHER.secretKey}
const isClient = peer => peer.publicKey === CLIENT.publicKey

describe("revoke", () => {
  let allowed
  beforeEach(() => (allowed = new Set([CLIENT.publicKey, OTHER.publicKey])))

  const guarded = Type => bound(Type, {...AS_SERVER, curveAuthenticator: allowed})

  function revokeClient(server) {
    allowed.delete(CLIENT.publicKey)
    return server.revoke(isClient)
  }

  it("closes a key's connections, and discards what they and its earlier ones left unread", async () => {
    const pull = await guarded(Pull)
    const gone = nextEvent(pull, "disconnect")
    const earlier = connected(Push, pull, AS_CLIENT)
    await earlier.send("left behind")
    earlier.close()
    await gone
    const [client, other] = [connected(Push, pull, AS_CLIENT), connected(Push, pull, AS_OTHER)]
    await client.send("unread or on its way")
    await other.send("innocent")
    await pull.waitForPeers(2)

    assert.equal(revokeClient(pull), 1)
    assert.deepEqual(
      pull.peers.map(peer => peer.publicKey),
      [OTHER.publicKey],
    )
    assert.deepEqual(await receiveText(pull), ["innocent"])
    while ((await nextFailure(client)).error.status !== 400);
    assert.isFalse(pull.readable)
    assert.equal(pull.revoke(isClient), 0)
  })

  it("puts a handshake to the authenticator again if that is still thinking", async () => {
    const answers = []
    const curveAuthenticator = key => {
      const verdict = allowed.has(key)
      return new Promise(resolve => answers.push(() => resolve(verdict)))
    }
    const pull = await bound(Pull, {...AS_SERVER, curveAuthenticator})
    const [client, other] = [AS_CLIENT, AS_OTHER].map(keys =>
      connected(Push, pull, {...keys, reconnectInterval: -1}),
    )
    const denied = nextFailure(client)
    await client.send("revoked")
    await other.send("innocent")
    await until(() => answers.length === 2)
    answers[0]()
    assert.equal(revokeClient(pull), 0)
    await until(() => answers.length === 4)
    for (const answer of answers) answer()
    assert.equal((await denied).error.status, 400)
    assert.deepEqual(await receiveText(pull), ["innocent"])
    assert.isFalse(pull.readable)
  })

  it("stops a PLAIN client that has been admitted and holds back the rest of its handshake", async () => {
    const pull = await bound(Pull, {
      plainServer: true,
      plainAuthenticator: name => ({userId: name}),
    })
    const peer = await (await MockPeer.dial(pull)).greet("PLAIN")
    peer.write(command("HELLO", "\x03ada\x01x"))
    await peer.readFrame()
    pull.revoke(({userId}) => userId === "ada")
    peer.write(command("INITIATE", metadata({"Socket-Type": "PUSH"})), frame("sneaked in"))
    assert.isEmpty(await peer.rest())
    assert.isFalse(pull.readable)
  })

  it("from inside an authenticator does not ask it without end", async () => {
    const pull = await bound(Pull, {
      ...AS_SERVER,
      curveAuthenticator: () => pull.revoke(isClient) === 0,
    })
    const failed = nextFailure(pull)
    connected(Push, pull, {...AS_CLIENT, reconnectInterval: -1})
    assert.match((await failed).error.cause.message, /revoke/)
  })

  it("reaches a connection that lingers after an unbind", async () => {
    const push = await guarded(Push)
    connected(Pull, push, {...AS_CLIENT, receiveHighWaterMark: 1})
    for (let i = 0; i < 40; i++) await push.send(Buffer.alloc(2 ** 20))
    await push.unbind(push.lastEndpoint)
    assert.equal(revokeClient(push), 1)
    assert.isAbove(push.stats.dropped, 0)
  })

  it("withdraws a key's unread subscriptions, and keeps those that others share", async () => {
    const publisher = await guarded(XPublisher)
    connected(Subscriber, publisher, AS_CLIENT).subscribe("own", "shared")
    await Promise.all(["own", "shared"].map(topic => publisher.waitForSubscriber(topic)))
    connected(Subscriber, publisher, AS_OTHER).subscribe("shared", "marker")
    await publisher.waitForSubscriber("marker")
    revokeClient(publisher)
    const seen = []
    while (publisher.readable) {
      const {frames, peer} = await publisher.receiveFrom()
      seen.push([String(frames), peer.publicKey])
    }
    assert.sameDeepMembers(seen, [
      ["\x01shared", OTHER.publicKey],
      ["\x01marker", OTHER.publicKey],
    ])
  })

  it("checks its argument and its socket", async () => {
    const publisher = open(Publisher)
    assert.throws(() => publisher.revoke(CLIENT.publicKey), TypeError)
    publisher.close()
    await assertCode(() => publisher.revoke(isClient), "EBADF")
  })

  it("works on the connecting side, where the peer may return", async () => {
    const router = await bound(Router, AS_SERVER)
    const dealer = connected(Dealer, router, AS_CLIENT)
    await dealer.waitForPeers()
    assert.equal(
      dealer.revoke(peer => peer.publicKey === SERVER.publicKey),
      1,
    )
    assert.isEmpty(dealer.peers)
    await dealer.waitForPeers()
  })
})

describe("a Stream", () => {
  for (const [name, options] of Object.entries({
    curveServer: {...AS_SERVER, curveAuthenticator: []},
    curveServerKey: AS_CLIENT,
    plainServer: {plainServer: true},
    plainUsername: {plainUsername: "ada", plainPassword: "secret"},
    zapDomain: {zapDomain: "test"},
  })) {
    it(`refuses ${name}, which it could not apply`, async () => {
      for (const method of ["bind", "connect"]) {
        const error = await failureOf(() => open(Stream, options)[method](freshEndpoint("ipc")))
        assert.equal(error.code, "EINVAL")
        assert.match(error.message, /Stream .* no handshake/)
      }
      await open(Stream, options).bind(freshEndpoint("inproc"))
    })
  }
})
