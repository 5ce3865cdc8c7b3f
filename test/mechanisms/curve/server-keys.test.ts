import {assert} from "chai"
import crypto from "node:crypto"
import {inspect} from "node:util"
import {Context, curveKeyPair, Dealer, Router, z85} from "../../../src/index.js"
import {ServerKeys} from "../../../src/mechanisms/curve/server-keys.js"
import {attempt} from "../../support/attempt.js"
import {MockCurveClient, sodiumReady} from "../../support/mock-curve.js"
import {watchSecrets} from "../../support/secrets.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  captureWarnings,
  connected,
  failureOf,
  nextEvent,
  nextFailure,
  open,
  SERVER as OLD,
} from "../../support/sockets.js"

const NEW = curveKeyPair()
const secretsOf = pairs => pairs.map(pair => pair.secretKey)
const withKeys = (...pairs) => ({curveServer: true, curveSecretKeys: secretsOf(pairs)})
const calling = pair => ({...AS_CLIENT, curveServerKey: pair.publicKey})
const keyUsed = async (server, pair) => (await attempt(server, calling(pair))).peer?.serverKey

describe("a CURVE server's keys", () => {
  before(() => sodiumReady)

  it("answers under each of four, and under no other", async () => {
    const pairs = [OLD, NEW, curveKeyPair(), curveKeyPair()]
    const server = await bound(Router, withKeys(...pairs))
    for (const pair of pairs) assert.equal(await keyUsed(server, pair), pair.publicKey)
    assert.isUndefined(await keyUsed(server, curveKeyPair()))
  })

  it("gives a serverKey to the peers of a CURVE server only", async () => {
    const server = await bound(Router, AS_SERVER)
    const client = connected(Dealer, server, AS_CLIENT)
    await Promise.all([server.waitForPeers(), client.waitForPeers()])
    assert.equal(server.peers[0].serverKey, OLD.publicKey)
    assert.notProperty(client.peers[0], "serverKey")
    assert.notProperty((await attempt(await bound(Router), {})).peer, "serverKey")
  })

  it("takes the place of curveSecretKey on a bound socket, without a warning", async () => {
    const server = await bound(Router, {...AS_SERVER, curvePublicKey: OLD.publicKey})
    const warnings = captureWarnings()
    server.curveSecretKeys = [NEW.secretKey]
    assert.equal(await keyUsed(server, NEW), NEW.publicKey)
    assert.isUndefined(await keyUsed(server, OLD))
    await assertCode(() => (server.curveSecretKey = OLD.secretKey), "EINVAL")
    assert.notMatch(String(warnings), /will not take effect/)
  })

  it("changes on every endpoint, also on one that connects", async () => {
    const server = await bound(Router, withKeys(OLD))
    const first = server.lastEndpoint
    const client = await bound(Dealer, calling(NEW))
    server.connect(client.lastEndpoint)
    await nextFailure(server)
    server.curveSecretKeys = [NEW.secretKey]
    connected(Dealer, first, calling(NEW))
    await server.waitForPeers(2)
  })

  it("is write-only", () => {
    const server = open(Router, withKeys(OLD))
    assert.isUndefined(server.curveSecretKeys)
    assert.notInclude(inspect(server, {depth: 9, showHidden: true, getters: true}), OLD.secretKey)
  })

  it("copies keys that are given as bytes, and never wipes the program's own", async () => {
    const [kept, reused] = [z85.decode(OLD.secretKey), z85.decode(NEW.secretKey)]
    const server = await bound(Router, {curveServer: true, curveSecretKeys: [kept, reused]})
    reused.fill(0)
    assert.equal(await keyUsed(server, NEW), NEW.publicKey)
    server.curveSecretKeys = [NEW.secretKey]
    server.close()
    assert.equal(z85.encode(kept), OLD.secretKey)
  })

  for (const [what, value] of Object.entries({
    "an empty list": [],
    "five keys": secretsOf(Array.from({length: 5}, () => curveKeyPair())),
    "a key that is in no list": NEW.secretKey,
    "a short key": [NEW.secretKey, NEW.secretKey.slice(1)],
    "31 bytes": [Buffer.alloc(31, 1)],
    "a number": [7],
    "a missing key": [NEW.secretKey, undefined],
    "an empty key": [""],
    "a list with a hole": Object.assign(new Array(2), {1: NEW.secretKey}),
    null: null,
  })) {
    it(`refuses ${what}, and keeps the keys that it has`, async () => {
      const server = await bound(Router, withKeys(OLD))
      const error = await failureOf(() => (server.curveSecretKeys = value))
      assert.isTrue(error instanceof TypeError || error.code === "EINVAL", error.message)
      assert.notInclude(inspect(error), NEW.secretKey.slice(1))
      assert.equal(await keyUsed(server, OLD), OLD.publicKey)
    })
  }

  it("is refused on a socket that is no CURVE server", async () => {
    const curveSecretKeys = [OLD.secretKey]
    await assertCode(() => bound(Router, {curveSecretKeys}), "EINVAL")
    await assertCode(() => bound(Dealer, {...AS_CLIENT, curveSecretKeys}), "EINVAL")
    const plain = await bound(Router)
    await assertCode(() => (plain.curveSecretKeys = curveSecretKeys), "EINVAL")
  })

  it("refuses a client whose key is withdrawn between WELCOME and INITIATE", async () => {
    const server = await bound(Router, withKeys(OLD, NEW))
    const client = await (await MockCurveClient.dial(server)).sayHello()
    server.curveSecretKeys = [NEW.secretKey]
    const failure = nextFailure(server)
    client.send(client.initiate())
    assert.equal((await failure).error.code, "ERR_ZMTP_KEY_EXCHANGE")
    assert.notInclude((await client.peer.rest()).toString("latin1"), "READY")
  })

  it("admits a client whose key only moves in the list during its handshake", async () => {
    const server = await bound(Router, withKeys(OLD))
    const client = await (await MockCurveClient.dial(server)).sayHello()
    server.curveSecretKeys = secretsOf([NEW, OLD])
    const handshake = nextEvent(server, "handshake")
    client.send(client.initiate())
    assert.equal((await handshake).peer.serverKey, OLD.publicKey)
  })

  it("refuses a client that calls one of the keys, and vouches for another", async () => {
    const server = await bound(Router, withKeys(OLD, NEW))
    const client = await (await MockCurveClient.dial(server)).sayHello()
    const failure = nextFailure(server)
    client.send(client.initiate({vouchTo: z85.decode(NEW.publicKey)}))
    assert.equal((await failure).error.code, "ERR_ZMTP_KEY_EXCHANGE")
  })

  it("wipes its copies when they are replaced", () => {
    const keys = new ServerKeys([z85.decode(OLD.secretKey)])
    const [{secretKey}] = keys.all
    keys.replace([z85.decode(NEW.secretKey)])
    assert.deepEqual(secretKey, Buffer.alloc(32))
    assert.isFalse(keys.has(z85.decode(OLD.publicKey)))
    assert.isTrue(keys.has(z85.decode(NEW.publicKey)))
  })

  it("leaves no copy of a key that is withdrawn, or of any after a close", async () => {
    const secrets = await watchSecrets()
    const curveSecretKeys = [0, 1].map(() => crypto.randomFillSync(Buffer.alloc(32)))
    const context = new Context({background: false})
    const server = await bound(Router, {context, curveServer: true, curveSecretKeys})
    assert.deepEqual(secrets.drawn().slice(0, 2), [true, true])
    server.curveSecretKeys = curveSecretKeys.slice(1)
    assert.deepEqual(secrets.drawn().slice(0, 2), [false, true])
    await server.shutdown()
    assert.deepEqual(secrets.drawn().slice(0, 2), [false, false])
  })

  it("leaves no copy of the curveSecretKey whose place it has taken", async () => {
    const secrets = await watchSecrets()
    const curveSecretKey = crypto.randomFillSync(Buffer.alloc(32))
    const context = new Context({background: false})
    const server = await bound(Router, {context, curveServer: true, curveSecretKey})
    server.curveSecretKeys = [NEW.secretKey]
    assert.isFalse(secrets.drawn()[0])
  })
})
