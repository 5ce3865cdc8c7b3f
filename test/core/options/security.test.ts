import {assert} from "chai"
import {inspect} from "node:util"
import {curveKeyPair, Dealer, Router, z85} from "../../../src/index.js"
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
  open,
  SERVER,
} from "../../support/sockets.js"
import {attempt} from "../../support/attempt.js"

describe("a mistake in configuration", () => {
  const other = curveKeyPair()
  for (const [options, pattern] of [
    [{curveSeverKey: SERVER.publicKey}, /Dealer has no option "curveSeverKey".*"curveServerKey"/],
    [{curveServerKey: undefined}, /curveServerKey/],
    [{curveSecretKey: null}, /curveSecretKey/],
    [{curveSecretKey: SERVER.secretKey.slice(1)}, /curveSecretKey.*39 characters/],
    [{...AS_SERVER, curveAuthenticator: undefined}, /curveAuthenticator/],
    [{...AS_SERVER, curveAuthenticator: CLIENT.publicKey}, /curveAuthenticator/],
    [
      {...AS_SERVER, curveAuthenticator: [CLIENT.publicKey, "short"]},
      /Entry 2 of curveAuthenticator/,
    ],
    [{plainServer: true, plainAuthenticator: undefined}, /plainAuthenticator/],
    [{...AS_SERVER, curvePublicKey: other.publicKey}, /curvePublicKey is not/],
    [{curveSecretKey: SERVER.secretKey}, /curveSecretKey has no role/],
    [{...AS_SERVER, curveServer: false}, /no role/],
    [{curveServer: true}, /needs curveSecretKey/],
    [
      {curveServerKey: SERVER.publicKey, curvePublicKey: CLIENT.publicKey},
      /needs its curveSecretKey/,
    ],
    [{curveAuthenticator: []}, /curveAuthenticator works only on a CURVE server/],
    [{...AS_CLIENT, curveAuthenticator: []}, /curveAuthenticator works only/],
    [{...AS_SERVER, plainAuthenticator: () => true}, /plainAuthenticator works only/],
    [{...AS_CLIENT, plainUsername: "ada"}, /cannot be combined/],
    [{interface: "lo"}, /not supported.*interface/],
    [{tcpAcceptFilter: "10.0.0.0/33"}, /tcpAcceptFilter/],
  ] as any) {
    it(`throws ${pattern} before any connection`, async () => {
      for (const method of ["bind", "connect"]) {
        const error = await failureOf(() => open(Dealer, options)[method](freshEndpoint("ipc")))
        assert.match(error.message, pattern)
        assert.notInclude(inspect(error), SERVER.secretKey.slice(1, 20))
      }
    })
  }

  it("throws for an authenticator on a socket that is already listening in clear", async () => {
    const server = await bound(Router)
    assert.throws(() => (server.curveAuthenticator = []), /only on a CURVE server/)
  })

  it("is not a later curveServer = false on a client", () => {
    assert.equal(open(Dealer, {...AS_CLIENT, curveServer: false}).securityMechanism, "curve")
  })
})

describe("secrets", () => {
  it("are in no view of a socket, a peer or an event", async () => {
    const server = await bound(Router, AS_SERVER)
    const event = nextEvent(server, "handshake")
    const client = connected(Dealer, server, AS_CLIENT)
    const things = [server, client, await event, server.peers, server.events, server.context]
    const shown =
      inspect(things, {depth: 20, showHidden: true, getters: true}) + JSON.stringify(things)
    for (const {secretKey} of [SERVER, CLIENT]) {
      assert.notInclude(shown, secretKey)
      assert.notInclude(shown, inspect(z85.decode(secretKey)).slice(8, 40))
    }
    await assertCode(() => server.curveSecretKey, "EINVAL")
  })

  it("are copied from the caller's buffer, which is left alone", async () => {
    const secret = z85.decode(SERVER.secretKey)
    const server = open(Router, {curveServer: true, curveSecretKey: secret})
    secret.fill(7)
    await server.bind(freshEndpoint())
    assert.exists((await attempt(server)).peer)
    await server.shutdown()
    assert.deepEqual(secret, Buffer.alloc(32, 7))
  })
})
