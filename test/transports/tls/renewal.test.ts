import {assert} from "chai"
import {connect as connectTls, createSecureContext} from "node:tls"
import * as zmq from "../../../src/index.js"
import {checkClientRenewal, checkServerRenewal} from "../../../src/transports/tls/renewal.js"
import {MockPeer} from "../../support/mock-peer.js"
import {
  assertCode,
  failureOf,
  IN_BACKGROUND,
  nextEvent,
  nextFailure,
  receiveText,
} from "../../support/sockets.js"
import {
  assertCarries,
  assertShows,
  calling,
  DEMANDING,
  listening,
  nextRefusal,
  SECURE_SCHEMES,
} from "../../support/tls.js"
import {certificate, identity, revocationOf, TLS} from "../../support/x509.js"

const {ca} = TLS
const crl = [revocationOf(identity("bob"))]
const secureContext = createSecureContext()
const [SNICallback, checkServerIdentity] = [() => undefined, () => undefined]
const PORT = {...identity(), requestCert: true}

const RENEW = {
  connect: (old, renewed) => checkClientRenewal("wss://a.test/?token=secret", old, renewed),
  port: (old, renewed) => checkServerRenewal("tls://*:1", {...PORT, ...old}, {...PORT, ...renewed}),
}

describe("a new tls value", () => {
  for (const [kind, old, renewed, weakness] of [
    ["connect", {ca}, {}, "has no ca"],
    ["connect", {ca}, {ca: ""}, "has no ca"],
    ["connect", {ca}, {ca, secureContext}, "has no ca"],
    ["connect", {secureContext}, {}, "has no ca"],
    ["connect", {ca, crl}, {ca}, "has no crl"],
    ["connect", {}, {rejectUnauthorized: false}, "turns rejectUnauthorized off"],
    ["connect", {}, {servername: "b.test"}, "expects another servername"],
    ["connect", {servername: "b.test"}, {}, "expects another servername"],
    ["connect", {}, {checkServerIdentity}, "adds a checkServerIdentity"],
    ["connect", {checkServerIdentity}, {}, "has no checkServerIdentity"],
    ["connect", {ca}, {ca, allowPartialTrustChain: true}, "turns allowPartialTrustChain on"],
    ["connect", {minVersion: "TLSv1.3"}, {}, "has a lower minVersion"],
    ["port", {}, {minVersion: "TLSv1"}, "has a lower minVersion"],
    ["port", {}, {requestCert: false}, "has no requestCert"],
    ["port", {}, {rejectUnauthorized: false}, "turns rejectUnauthorized off"],
    ["port", {ca}, {secureContext}, "has no ca"],
    ["port", {SNICallback}, {}, "has no ca"],
    ["port", {ca, crl}, {ca}, "has no crl"],
  ] as any)
    it(`throws for a ${kind} that would go from [${Object.keys(old)}] to [${Object.keys(renewed)}]`, async () => {
      const {message} = await assertCode(() => RENEW[kind](old, renewed), "EINVAL")
      assert.include(message, `The new tls ${weakness}, which would weaken`)
      assert.notInclude(message, "secret")
    })

  it("may replace a check, add one, or empty one on purpose", () => {
    for (const [kind, context] of [
      ["connect", {secureContext}],
      ["port", {SNICallback}],
    ] as any)
      for (const [old, renewed] of [
        [{}, {}],
        [{crl: []}, {}],
        [{ca: certificate("Another").cert}, {ca}],
        [
          {ca, crl},
          {ca, crl: []},
        ],
        [{rejectUnauthorized: false}, {minVersion: "TLSv1.3"}],
        [{checkServerIdentity}, {checkServerIdentity: () => undefined}],
        [context, {ca}],
        [context, {...context}],
      ])
        assert.doesNotThrow(() => RENEW[kind](old, renewed))
  })

  it("takes only true or false for requestCert, since Node takes any other value for false", () => {
    for (const requestCert of [1, "true"] as any)
      assert.throws(() => new zmq.Pull({tls: {...TLS, requestCert}}), TypeError, /tls.requestCert/)
  })

  it("refuses a passphrase that is no string, which Node's own error would print", async () => {
    const passphrase = 86753091
    for (const more of [{passphrase}, {key: [{pem: TLS.key, passphrase}]}] as any) {
      const error = await failureOf(() => new zmq.Pull({tls: {...TLS, ...more}}))
      assert.equal(error.message, "A passphrase in tls must be a string")
    }
  })
})

for (const scheme of SECURE_SCHEMES)
  describe(`assigning tls over ${scheme}://`, () => {
    it("renews a server's certificate for new connections, and keeps the old ones", async () => {
      const pull = await listening(scheme, zmq.Pull)
      const push = calling(zmq.Push, pull, {reconnectInterval: -1})
      await assertCarries(pull, push)
      const renewed = (pull.tls = identity())
      await assertShows(pull, renewed)
      await assertCarries(pull, push)
    })

    it("applies to a client's next attempt", async () => {
      const pull = await listening(scheme, zmq.Pull, {tls: DEMANDING})
      const push = calling(zmq.Push, pull, {tls: {ca}})
      await nextFailure(push)
      push.tls = TLS
      await assertCarries(pull, push)
    })

    it("applies to a connect that is lingering, which does not forbid a weaker one", async () => {
      const pull = await listening(scheme, zmq.Pull, {tls: DEMANDING})
      const push = calling(zmq.Push, pull, {tls: {ca}, linger: -1})
      await nextFailure(push)
      await push.send("late")
      push.disconnect(pull.lastEndpoint)
      push.tls = TLS
      push.tls = {}
      assert.deepEqual(await receiveText(pull), ["late"])
    })

    it("throws on a server's value that is unusable or weaker, and keeps the old one", async () => {
      const pull = await listening(scheme, zmq.Pull, {tls: DEMANDING})
      const other = identity()
      for (const tls of [
        {...DEMANDING, key: other.key},
        {ca, requestCert: true},
        {...other, ca},
        {...other, requestCert: true},
        {...DEMANDING, ...other, rejectUnauthorized: false},
      ])
        await assertCode(() => (pull.tls = tls), "EINVAL")
      const refusal = nextRefusal(pull)
      calling(zmq.Push, pull, {tls: {ca}})
      assert.match(await refusal, /has shown no certificate/)
      await assertShows(pull, TLS)
      await pull.bind(`${scheme}://127.0.0.1:*`)
      await assertShows(pull, TLS)
    })

    it("throws on a client's value that is unusable or weaker, and keeps the old one", async () => {
      const pull = await listening(scheme, zmq.Pull, {tls: DEMANDING})
      const push = calling(zmq.Push, pull)
      for (const tls of [{...TLS, key: identity().key}, identity(), {ca, servername: "b.test"}])
        await assertCode(() => (push.tls = tls), "EINVAL")
      await assertCarries(pull, push)
    })

    it("leaves a port as it was if only a connect cannot take the value", async () => {
      const pull = await listening(scheme, zmq.Pull)
      const {lastEndpoint} = pull
      pull.connect((await listening(scheme, zmq.Push)).lastEndpoint)
      await assertCode(() => (pull.tls = identity()), "EINVAL")
      await assertShows({lastEndpoint}, TLS)
    })

    if (IN_BACKGROUND)
      it("throws on a function, which cannot reach the I/O thread", async () => {
        const pull = await listening(scheme, zmq.Pull)
        await assertCode(() => (pull.tls = {SNICallback}), "EINVAL")
        await assertShows(pull, TLS)
      })
  })

describe("a tls:// handshake that began before a stricter tls was assigned", () => {
  it("is refused", async () => {
    const pull = await listening("tls", zmq.Pull)
    const accepted = nextEvent(pull, "accept")
    const {stream: socket} = await MockPeer.dial(pull)
    await accepted
    pull.tls = DEMANDING
    const refusal = nextRefusal(pull)
    const client = new MockPeer(connectTls({socket, host: "127.0.0.1", ca}))
    assert.match(await refusal, /a new tls option cut the handshake short/)
    assert.isEmpty(await client.rest())
  })
})
