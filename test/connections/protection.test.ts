import {assert} from "chai"
import {createServer} from "node:https"
import {Context, curveKeyPair, Dealer, Pull, Push, Router} from "../../src/index.js"
import * as v5 from "../../src/v5-compat.js"
import {attempt} from "../support/attempt.js"
import {startProgram} from "../support/child.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  CLIENT,
  connected,
  freshEndpoint,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  SERVER,
} from "../support/sockets.js"
import {opener} from "../support/v5.js"
import {boundAt} from "../support/websocket.js"
import {TLS} from "../support/x509.js"

const AS_PLAIN_CLIENT = {plainUsername: "ada", plainPassword: "secret"}
const DEMANDING = {...TLS, requestCert: true}

describe("security that cannot protect an endpoint which the socket has", () => {
  for (const [name, value] of Object.entries({
    ...AS_SERVER,
    ...AS_CLIENT,
    plainServer: true,
    plainUsername: "ada",
    plainPassword: "secret",
    zapDomain: "app",
    zapEnforceDomain: true,
  }))
    it(`throws, and is not stored: ${name}`, async () => {
      const server = await bound(Router)
      for (const socket of [server, connected(Dealer, server)]) {
        const error = await assertCode(() => (socket[name] = value), "EINVAL")
        assert.include(error.message, `${name} cannot protect ${server.lastEndpoint}`)
        assert.deepEqual([socket.securityMechanism, socket.zapDomain], [null, null])
      }
    })

  it("throws during a bind too", async () => {
    const server = open(Router)
    const binding = server.bind(freshEndpoint())
    await assertCode(() => (server.curveServer = true), "EINVAL")
    await binding
  })

  it("throws for an authenticator, where the mechanism is another", async () => {
    const server = await bound(Router, {plainServer: true})
    await assertCode(() => (server.curveServer = true), "EINVAL")
    await assertCode(() => (server.curveAuthenticator = []), "EINVAL")
  })

  it("throws for a filter or for origins that a bind would go without", async () => {
    const server = await boundAt(Router, {webSocketOrigins: ["https://a.test", "https://b.test"]})
    await assertCode(() => (server.tcpAcceptFilter = "192.0.2.0/24"), "EINVAL")
    const filtered = await bound(Router, {tcpAcceptFilter: "127.0.0.0/8"})
    filtered.tcpAcceptFilter = "192.0.2.1"
    filtered.tcpAcceptFilter = null
    await assertCode(() => (filtered.tcpAcceptFilter = "192.0.2.1"), "EINVAL")
    await assertCode(() => (server.webSocketOrigins = ["https://a.test"]), "EINVAL")
    server.webSocketOrigins = "*"
    assert.equal(server.webSocketOrigins, "*")
  })

  it("throws for a server's role, where a bind has the client's", async () => {
    const curve = await bound(Router, AS_CLIENT)
    await assertCode(() => (curve.curveServer = true), "EINVAL")
    const plain = await bound(Router, AS_PLAIN_CLIENT)
    await assertCode(() => (plain.plainServer = true), "EINVAL")
  })

  it("throws where a PLAIN client would pass for a server that checks its clients", async () => {
    await assertCode(() => open(Router, {plainServer: true, ...AS_PLAIN_CLIENT}), "EINVAL")
    await assertCode(() => bound(Router, {...AS_PLAIN_CLIENT, zapDomain: "app"}), "EINVAL")
  })

  it("is applied though the options inherit it", async () => {
    class Config {
      get curveServer() {
        return true
      }
    }
    for (const options of [new Config(), Object.create(AS_SERVER)]) {
      const router = new Router(options)
      assert.equal(router.securityMechanism, "curve")
      router.close()
    }
  })

  it("is set where the endpoint is inproc, or has been removed", async () => {
    const server = await bound(Router, {}, "inproc")
    await server.bind(freshEndpoint())
    await server.unbind(server.lastEndpoint)
    Object.assign(server, AS_SERVER)
    await server.bind(freshEndpoint())
    assert.equal((await attempt(server)).peer.publicKey, CLIENT.publicKey)
  })

  it("does not stop a change of keys between connects", async () => {
    const other = curveKeyPair()
    const first = await bound(Pull, AS_SERVER)
    const second = await bound(Pull, {curveServer: true, curveSecretKey: other.secretKey})
    const push = connected(Push, first, AS_CLIENT)
    push.curveServerKey = other.publicKey
    push.connect(second.lastEndpoint)
    await push.waitForPeers(2)
    assert.sameMembers(
      push.peers.map(peer => peer.publicKey),
      [SERVER.publicKey, other.publicKey],
    )
  })
})

describe("a tls that demands client certificates", () => {
  for (const endpoint of ["tcp://127.0.0.1:*", "ws://127.0.0.1:*/", "ipc://*"])
    it(`throws before or after a bind that cannot check them: ${endpoint}`, async () => {
      await assertCode(open(Pull, {tls: DEMANDING}).bind(endpoint), "EINVAL")
      const pull = open(Pull)
      await pull.bind(endpoint)
      await assertCode(() => (pull.tls = DEMANDING), "EINVAL")
    })

  it("throws on the program's own server, which does the TLS", async () => {
    const server = createServer(TLS)
    await assertCode(open(Pull, {tls: DEMANDING}).bind("wss://*/", {server}), "EINVAL")
    const pull = open(Pull)
    await pull.bind("wss://*/", {server})
    await assertCode(() => (pull.tls = DEMANDING), "EINVAL")
  })

  it("goes with inproc, and with a connect", async () => {
    const pull = await bound(Pull, {tls: DEMANDING}, "inproc")
    const push = await bound(Push)
    pull.connect(push.lastEndpoint)
    pull.tls = DEMANDING
    await push.send("hello")
    assert.deepEqual(await receiveText(pull), ["hello"])
  })
})

describe("security options that would do nothing", () => {
  it("throw: zapEnforceDomain with no domain", async () => {
    const server = open(Router, {...AS_SERVER, zapEnforceDomain: true})
    const error = await assertCode(server.bind(freshEndpoint()), "EINVAL")
    assert.match(error.message, /needs a zapDomain/)
  })

  it("throw: a promise or a Map as the options", () => {
    for (const options of [Promise.resolve(AS_SERVER), new Map(Object.entries(AS_SERVER))] as any) {
      assert.throws(() => new Router(options), TypeError, /not a (promise|Map)/)
      assert.throws(() => new Context(options), TypeError, /not a (promise|Map)/)
      assert.throws(() => new Router({tls: options}), TypeError, /not a (promise|Map)/)
    }
  })

  it("throw: a mistyped name, in sloppy mode", async () => {
    const {stdout} = await startProgram(`
      class Mine extends zmq.Router {}
      Mine.prototype.extra = "fine"
      for (const [target, name] of [[new Mine(), "curveAuthenticater"], [zmq.context, "backgrund"]])
        try { target[name] = true } catch (error) { console.log(error.name, error.message.split(" ").pop()) }`)
      .done
    assert.equal(stdout, 'TypeError "curveAuthenticator"\nTypeError "background"\n')
  })
})

describe("a version 5 socket, given the main API's security options", () => {
  const make = opener(v5)

  it("applies them", async () => {
    const server = make("router", {...AS_SERVER, curveAuthenticator: []})
    server.bindSync(freshEndpoint())
    const {error} = await nextFailure(connected(Dealer, server.last_endpoint, AS_CLIENT))
    assert.equal(error.status, 400)
  })

  it("refuses a mistyped one, and a promise of them", () => {
    assert.throws(() => make("router", {curve_secretKey: "key"}), TypeError, "curve_secretKey")
    assert.throws(() => v5.socket("router", Promise.resolve({}) as any), TypeError, "promise")
    assert.equal(make("router", {label: "mine"}).label, "mine")
  })
})

describe("an event's address", () => {
  it("hides the values of a query", async () => {
    const {lastEndpoint} = await boundAt(Router)
    const client = open(Dealer)
    const events = ["connect:delay", "connect", "handshake"].map(type => nextEvent(client, type))
    client.connect(`${lastEndpoint}?token=hunter2`)
    for (const {address} of await Promise.all(events))
      assert.equal(address, `${lastEndpoint}?token=***`)
  })
})
