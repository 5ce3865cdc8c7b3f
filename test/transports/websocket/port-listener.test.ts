import {assert} from "chai"
import {X509Certificate} from "node:crypto"
import * as zmq from "../../../src/index.js"
import {
  assertCode,
  captureWarnings,
  failureOf,
  IN_BACKGROUND,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  until,
} from "../../support/sockets.js"
import {boundAt, dialling, httpRequest, portIn, reasonOf, WsPeer} from "../../support/websocket.js"
import {certificate, identity, TLS} from "../../support/x509.js"

async function assertCarries(pull, push = dialling(zmq.Push, pull)) {
  await push.send("hello")
  assert.deepEqual(await receiveText(pull), ["hello"])
}

async function assertShows(socket, {cert}) {
  const {stream} = await WsPeer.reach(socket)
  assert.equal(stream.getPeerX509Certificate().fingerprint, new X509Certificate(cert).fingerprint)
}

async function beside(first, path, options = {}) {
  const pull = open(zmq.Pull, options)
  await pull.bind(new URL(path, first.lastEndpoint).href)
  return pull
}

describe("a WebSocket port", () => {
  for (const hosts of [
    ["localhost", "localhost"],
    ["localhost", "127.0.0.1"],
    ["127.0.0.1", "localhost"],
    ["*", "*"],
  ])
    it(`that was chosen by the system is shared between ${hosts.join(" and ")}`, async () => {
      const [a, b] = [open(zmq.Pull), open(zmq.Pull)]
      await a.bind(`ws://${hosts[0]}:*/a`)
      await b.bind(`ws://${hosts[1]}:${portIn(a)}/b`)
      await assertCode(open(zmq.Pull).bind(`ws://${hosts[1]}:${portIn(a)}/a`), "EADDRINUSE")
      await a.shutdown()
      await assertCarries(b, dialling(zmq.Push, `ws://127.0.0.1:${portIn(b)}/b`))
    })

  it("is not shared with a bind to another address", async () => {
    const a = await boundAt(zmq.Pull)
    const b = open(zmq.Pull)
    await b.bind(`ws://127.0.0.2:${portIn(a)}/zmq`)
    await assertCarries(b)
  })

  it("says that a later path's backlog has no effect", async () => {
    const warnings = captureWarnings()
    await beside(await boundAt(zmq.Pull), "/b", {backlog: 5})
    await until(() => warnings.length > 0)
    assert.match(warnings[0].message, /^backlog has no effect on ws:.*\/b/)
  })

  it("takes a request that gives a whole URL", async () => {
    const root = await boundAt(zmq.Pull, {}, "ws", "/")
    const other = await beside(root, "/zmq")
    for (const [url, socket] of [
      ["http://a.test/zmq", other],
      ["ws://a.test?to=/zmq", root],
    ]) {
      const accepted = nextEvent(socket, "accept")
      ;(await WsPeer.reach(root)).write(httpRequest(url))
      assert.equal((await accepted).address, socket.lastEndpoint)
    }
  })

  it("names its version to a client that has another", async () => {
    const pull = await boundAt(zmq.Pull)
    for (const protocol of ["ZWS2.0/NULL", "chat"]) {
      const headers = {"Sec-WebSocket-Version": "14", "Sec-WebSocket-Protocol": protocol}
      const {response} = await WsPeer.upgrade(pull, headers)
      assert.match(response, /^HTTP\/1.1 400[^]*\r\nSec-WebSocket-Version: 13\r\n/)
    }
  })
})

describe("assigning tls", () => {
  const DEMANDING = {...TLS, requestCert: true}

  it("renews a server's certificate for new connections, and keeps the old ones", async () => {
    const warnings = captureWarnings()
    const pull = await boundAt(zmq.Pull, {}, "wss")
    const push = dialling(zmq.Push, pull, {reconnectInterval: -1})
    await assertCarries(pull, push)
    const renewed = identity()
    pull.tls = renewed
    await assertShows(pull, renewed)
    await assertCarries(pull, push)
    await assertCarries(await beside(pull, "/b", {tls: renewed}))
    assert.isEmpty(warnings)
  })

  it("applies to a client's next attempt", async () => {
    const pull = await boundAt(zmq.Pull, {tls: DEMANDING}, "wss")
    const push = dialling(zmq.Push, pull, {tls: {ca: TLS.ca}})
    await nextFailure(push)
    push.tls = TLS
    await assertCarries(pull, push)
  })

  it("applies to a connect that is lingering", async () => {
    const pull = await boundAt(zmq.Pull, {tls: DEMANDING}, "wss")
    const push = dialling(zmq.Push, pull, {tls: {ca: TLS.ca}, linger: -1})
    await nextFailure(push)
    await push.send("late")
    push.disconnect(pull.lastEndpoint)
    push.tls = TLS
    assert.deepEqual(await receiveText(pull), ["late"])
  })

  it("throws on a certificate that cannot be used, and keeps the old one", async () => {
    const pull = await boundAt(zmq.Pull, {}, "wss")
    await assertCode(() => (pull.tls = {key: identity().key, cert: TLS.cert}), "EINVAL")
    await assertShows(pull, TLS)
    await pull.bind("wss://127.0.0.1:*/second")
    await assertShows(pull, TLS)
  })

  it("warns if there is no certificate in it, and keeps the old one", async () => {
    const warnings = captureWarnings()
    const pull = await boundAt(zmq.Pull, {}, "wss")
    pull.tls = {ca: TLS.ca}
    await assertShows(pull, TLS)
    assert.match(warnings[0].message, /no certificate, so wss:.* keeps the old tls/)
  })

  it("never turns a port's check of clients off", async () => {
    const warnings = captureWarnings()
    const pull = await boundAt(zmq.Pull, {tls: DEMANDING}, "wss")
    for (const tls of [TLS, {...DEMANDING, rejectUnauthorized: false}]) {
      pull.tls = tls
      await failureOf(WsPeer.upgrade(pull))
    }
    assert.match(warnings[1].message, /demands no client certificate, so wss:.* keeps the old tls/)
  })

  it("takes only true or false for requestCert, since Node takes any other value for false", async () => {
    const pull = await boundAt(zmq.Pull, {tls: DEMANDING}, "wss")
    for (const requestCert of [1, "true"]) {
      const tls = {...TLS, requestCert}
      assert.throws(() => (pull.tls = tls), TypeError, /tls.requestCert/)
      assert.throws(() => new zmq.Pull({tls}), TypeError, /tls.requestCert/)
    }
    await failureOf(WsPeer.upgrade(pull))
  })

  it("never moves a port's trust in clients to the default authorities", async () => {
    const warnings = captureWarnings()
    const pull = await boundAt(zmq.Pull, {tls: DEMANDING}, "wss")
    pull.tls = {...identity(), requestCert: true}
    await assertCarries(pull)
    assert.match(warnings[0].message, /has no ca, so wss:.* keeps the old tls/)
  })

  it("never moves a connect's trust to the default authorities, or back to an earlier one", async () => {
    const warnings = captureWarnings()
    const pull = await boundAt(zmq.Pull, {}, "wss")
    const push = dialling(zmq.Push, `${pull.lastEndpoint}?token=secret`, {
      tls: {ca: certificate("A retired authority").cert},
    })
    await nextFailure(push)
    push.tls = {ca: TLS.ca}
    push.tls = identity()
    await assertCarries(pull, push)
    const {message} = warnings.find(({code}) => code === "PUREZMQ_OPTION_IGNORED")
    assert.match(message, /has no ca, so wss:.* keeps the old tls/)
    assert.notInclude(message, "secret")
  })

  it("throws on a client's certificate that cannot be used, and keeps the old one", async () => {
    const pull = await boundAt(zmq.Pull, {tls: DEMANDING}, "wss")
    const push = dialling(zmq.Push, pull)
    await assertCode(() => (push.tls = {...TLS, key: identity().key}), "EINVAL")
    await assertCarries(pull, push)
  })

  it("leaves the port as it was if only a connect cannot use the value", async () => {
    const pull = await boundAt(zmq.Pull, {}, "wss")
    const {lastEndpoint} = pull
    pull.connect((await boundAt(zmq.Push, {}, "wss")).lastEndpoint)
    await assertCode(() => (pull.tls = {...TLS, ...identity(), minVersion: ""}), "EINVAL")
    await assertShows({lastEndpoint}, TLS)
  })

  it("refuses a passphrase that is no string, which Node's own error would print", async () => {
    const passphrase = 86753091
    for (const more of [{passphrase}, {key: [{pem: TLS.key, passphrase}]}]) {
      const error = await failureOf(() => new zmq.Pull({tls: {...TLS, ...more}}))
      assert.equal(error.message, "A passphrase in tls must be a string")
    }
  })

  it("throws on an unusable certificate while a bind is still looking for its port", async () => {
    const first = await boundAt(zmq.Pull, {}, "wss")
    const pull = open(zmq.Pull, {tls: TLS})
    const binding = pull.bind(`wss://localhost:${portIn(first)}/b`)
    await assertCode(() => (pull.tls = {...TLS, key: identity().key}), "EINVAL")
    await binding
  })

  it("never loosens how an earlier connect checks its server", async () => {
    const pull = await boundAt(zmq.Pull, {tls: identity("other.test")}, "wss")
    const loose = {rejectUnauthorized: false, servername: "other.test", checkServerIdentity() {}}
    for (const [name, value] of Object.entries(loose)) {
      const push = dialling(zmq.Push, pull)
      push.tls = {...TLS, [name]: value, ...(IN_BACKGROUND && {checkServerIdentity: undefined})}
      const {type} = await Promise.race([nextFailure(push), nextEvent(push, "handshake")])
      assert.equal(type, "handshake:error:protocol", name)
    }
  })

  it("lets no client resume a session from before", async () => {
    const tls = {...DEMANDING, maxVersion: "TLSv1.2"}
    const pull = await boundAt(zmq.Pull, {tls}, "wss")
    const session = (await WsPeer.reach(pull, TLS)).stream.getSession()
    const resumes = async () =>
      (await WsPeer.reach(pull, {...TLS, session})).stream.isSessionReused()
    assert.isTrue(await resumes())
    pull.tls = tls
    assert.isFalse(await resumes())
  })

  it("checks a client that had finished TLS, and had yet to send its request", async () => {
    const pull = await boundAt(zmq.Pull, {}, "wss")
    const early = await WsPeer.reach(pull)
    pull.tls = DEMANDING
    early.write(httpRequest())
    assert.match(await early.readHead(), /^HTTP\/1.1 503/)
  })

  it("on one socket of a port never weakens another's check of clients", async () => {
    const a = await boundAt(zmq.Pull, {tls: DEMANDING}, "wss")
    const b = await beside(a, "/b", {tls: DEMANDING})
    a.tls = {...DEMANDING, ...identity()}
    await assertCarries(b)
    const stranger = certificate("Another authority")
    a.tls = {...DEMANDING, ca: stranger.cert}
    const report = nextEvent(b, "accept:error")
    assert.match((await WsPeer.upgrade(b, {}, identity("a", stranger))).response, /^HTTP\/1.1 503/)
    assert.match(reasonOf(await report), /give every socket on the port the same tls/)
  })

  if (IN_BACKGROUND)
    it("throws on a function, which cannot reach the I/O thread", async () => {
      const pull = await boundAt(zmq.Pull, {}, "wss")
      await assertCode(() => (pull.tls = {SNICallback: () => undefined}), "EINVAL")
      await assertShows(pull, TLS)
    })
})
