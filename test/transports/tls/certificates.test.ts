import {assert} from "chai"
import {X509Certificate} from "node:crypto"
import {once} from "node:events"
import {createServer} from "node:https"
import {createServer as createTlsServer} from "node:tls"
import * as zmq from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {
  assertCode,
  IN_BACKGROUND,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  until,
} from "../../support/sockets.js"
import {
  assertCarries,
  calling,
  DEMANDING,
  fingerprintOf,
  listening,
  nextRefusal,
  reach,
  SECURE_SCHEMES,
} from "../../support/tls.js"
import {httpRequest, reasonOf} from "../../support/websocket.js"
import {AUTHORITY, certificate, identity, revocationOf, TLS} from "../../support/x509.js"

const {ca} = TLS
const STRANGER = certificate("Another authority")

for (const scheme of SECURE_SCHEMES) {
  describe(`a server's certificate on ${scheme}://`, () => {
    async function refusal(serverTls, clientTls) {
      const pull = await listening(scheme, zmq.Pull, {tls: serverTls})
      const push = calling(zmq.Push, pull, {tls: clientTls})
      await push.send("secret")
      const event = await nextFailure(push)
      assert.isEmpty(pull.peers)
      assert.equal(event.type, "handshake:error:protocol")
      return reasonOf(event)
    }

    /** Returns the server, as its client sees it. */
    async function join(serverTls, clientTls) {
      const pull = await listening(scheme, zmq.Pull, {tls: serverTls})
      const push = calling(zmq.Push, pull, {tls: clientTls})
      await assertCarries(pull, push)
      await push.waitForPeers()
      return push.peers[0]
    }

    it("shows as peer.certificate, unless it has not passed", async () => {
      const {certificate} = await join(TLS, {ca})
      assert.instanceOf(certificate, X509Certificate)
      assert.equal(certificate.fingerprint256, fingerprintOf(TLS))
      assert.notProperty(await join(TLS, {rejectUnauthorized: false}), "certificate")
      const misnamed = await join(identity("other.test"), {ca, rejectUnauthorized: false})
      assert.notProperty(misnamed, "certificate")
    })

    it("must have the right name", async () => {
      const other = identity("other.test")
      assert.match(await refusal(other, {ca}), /server's certificate is for another name/)
      await join(other, {ca, servername: "other.test"})
    })

    it("must be in date", async () => {
      assert.match(await refusal(identity("127.0.0.1", AUTHORITY, -1), {ca}), /has expired/)
      assert.match(await refusal(identity("127.0.0.1", AUTHORITY, 9), {ca}), /not valid yet/)
    })

    it("must come from a trusted authority", async () => {
      for (const tls of [{}, {ca: STRANGER.cert}, {rejectUnauthorized: undefined}])
        assert.match(await refusal(TLS, tls), /certificate is not from a trusted authority/)
    })

    it("is checked in spite of NODE_TLS_REJECT_UNAUTHORIZED", async () => {
      const pull = await listening(scheme, zmq.Pull)
      const child = startProgram(`
        process.env.NODE_TLS_REJECT_UNAUTHORIZED = "0"
        const push = new zmq.Push({linger: 0})
        push.connect("${pull.lastEndpoint}")
        for await (const {type} of push.events) if (/^handshake/.test(type)) console.log(type)`)
      assert.equal(await child.line(), "handshake:error:protocol")
    })

    it("cannot put control characters in an error", async () => {
      assert.match(await refusal(identity("a\x1b[2J\n.test"), {ca, servername: "b"}), /^[ -~]+$/)
    })

    it("can be checked by a function, except on the I/O thread", async () => {
      const tls = {ca, checkServerIdentity: () => new Error("not the pinned key")}
      if (IN_BACKGROUND) await assertCode(() => refusal(TLS, tls), "EINVAL")
      else assert.match(await refusal(TLS, tls), /not the pinned key/)
    })

    it("can be refused by a function that also closes the socket", async () => {
      const pull = await listening(scheme, zmq.Pull)
      const {done} = startProgram(`
        const checkServerIdentity = () => (push.close(), new Error("no"))
        const context = new zmq.Context({background: false})
        const push = new zmq.Push({context, tls: {ca: ${JSON.stringify(ca)}, checkServerIdentity}})
        push.connect("${pull.lastEndpoint}")
        await push.waitForPeers().catch(({code}) => console.log(code))`)
      assert.include(await done, {code: 0, stdout: "EBADF\n"})
    })

    it("is needed to bind, and a client's has to be usable too", async () => {
      const broken = {key: "a", cert: "b"}
      for (const tls of [{}, {cert: TLS.cert}, {key: undefined, cert: undefined}, broken])
        await assertCode(() => listening(scheme, zmq.Pull, {tls}), "EINVAL")
      await assertCode(() => calling(zmq.Push, `${scheme}://127.0.0.1:9`, {tls: broken}), "EINVAL")
    })

    it("is never done without, and each end says so", async () => {
      const plainScheme = {tls: "tcp", wss: "ws"}[scheme]
      const plain = await listening(plainScheme, zmq.Pull)
      const secure = await listening(scheme, zmq.Pull)
      const refusals = [nextRefusal(plain), nextRefusal(secure)]
      const failures = [
        nextFailure(calling(zmq.Push, plain.lastEndpoint.replace(plainScheme, scheme))),
        nextFailure(calling(zmq.Push, secure.lastEndpoint.replace(scheme, plainScheme))),
      ]
      assert.match(reasonOf(await failures[0]), /server (does|.* may) not speak TLS/)
      assert.match(reasonOf(await failures[1]), /TLS|could not be opened/)
      if (scheme === "tls") assert.match(await refusals[0], /speaks TLS, and this endpoint is not/)
      assert.match(await refusals[1], /client does not speak TLS/)
    })
  })

  describe(`a client's certificate on ${scheme}://`, () => {
    const [ada, bob] = [identity("ada"), identity("bob")]
    const as = (who, options = {}) => ({tls: {ca, ...who}, ...options})

    for (const [who, pattern] of [
      [{}, /client has shown no certificate/],
      [identity("ada", AUTHORITY, -1), /client's certificate has expired/],
      [identity("ada", STRANGER), /client's certificate is not from a trusted authority/],
      [bob, /client's certificate has been revoked/],
    ] as any)
      for (const maxVersion of ["TLSv1.2", "TLSv1.3"])
        it(`is refused with ${pattern} under ${maxVersion}`, async () => {
          const tls = {...DEMANDING, crl: revocationOf(bob), maxVersion}
          const pull = await listening(scheme, zmq.Pull, {tls})
          const push = calling(zmq.Push, pull, as(who))
          const [refusal, failure] = [nextRefusal(pull), nextFailure(push)]
          await push.send("let me in")
          assert.match(await refusal, pattern)
          assert.match(reasonOf(await failure), /certificate|TLS handshake/)
          const peer = await assertCarries(pull, calling(zmq.Push, pull, as(ada)))
          assert.equal(peer.certificate.subject, "CN=ada")
        })

    it("shows only if it was asked for and has passed", async () => {
      const optional = {...DEMANDING, rejectUnauthorized: false}
      for (const [tls, who, subject] of [
        [TLS, ada, undefined],
        [optional, {}, undefined],
        [optional, identity("ada", STRANGER), undefined],
        [optional, ada, "CN=ada"],
      ] as any) {
        const pull = await listening(scheme, zmq.Pull, {tls})
        const peer = await assertCarries(pull, calling(zmq.Push, pull, as(who)))
        assert.equal(peer.certificate?.subject, subject)
      }
    })

    it("lets a handler authorise", async () => {
      const router = await listening(scheme, zmq.Router, {tls: DEMANDING})
      void router.serve((_, {peer}) => peer.certificate.subject)
      assert.equal(String(await calling(zmq.Dealer, router, as(bob)).request("who")), "CN=bob")
    })

    it("keeps a reply from the next holder of a routing id, even of the same name", async () => {
      const router = await listening(scheme, zmq.Router, {tls: DEMANDING, handover: true})
      await calling(zmq.Dealer, router, as(ada, {routingId: "till"})).send("first")
      const owed = await router.receive()
      const joined = nextEvent(router, "handshake")
      const next = calling(zmq.Dealer, router, as(identity("ada"), {routingId: "till"}))
      await next.send("second")
      await joined
      await router.send(owed)
      await router.send(await router.receive())
      assert.deepEqual(await receiveText(next), ["second"])
    })

    it("keeps a dialling Router's queue from the next server, and not from the same one", async () => {
      for (const [successor, expected] of [
        [identity(), "later"],
        [TLS, "queued"],
      ] as any) {
        const first = await listening(scheme, zmq.Dealer, {routingId: "far", linger: 0})
        const router = calling(zmq.Router, first)
        await router.waitForPeers()
        first.close()
        await until(() => router.peers.length === 0)
        await router.send(["far", "queued"])
        const second = open(zmq.Dealer, {routingId: "far", tls: successor})
        await second.bind(router.lastEndpoint)
        await router.waitForPeers()
        await router.send(["far", "later"])
        assert.deepEqual(await receiveText(second), [expected])
      }
    })

    it("can be revoked, with what it has left unread", async () => {
      const pull = await listening(scheme, zmq.Pull, {tls: DEMANDING})
      await calling(zmq.Push, pull, as(bob)).send("unread")
      await until(() => pull.readable)
      const refusal = nextRefusal(pull)
      pull.tls = {...DEMANDING, crl: revocationOf(bob)}
      assert.equal(
        pull.revoke(peer => peer.certificate.subject === "CN=bob"),
        1,
      )
      assert.match(await refusal, /has been revoked/)
      assert.isFalse(pull.readable)
    })

    it("does not escape revoke in an unfinished handshake", async () => {
      const pull = await listening(scheme, zmq.Pull, {tls: DEMANDING, handshakeInterval: 0})
      const peer = await reach(pull, bob)
      if (scheme === "wss") peer.write(httpRequest("/"))
      await peer.read(1)
      const failure = nextFailure(pull)
      pull.revoke(() => true)
      assert.match(reasonOf(await failure), /revoke cut the handshake short/)
      await peer.rest()
    })

    it("is demanded, after a revoke, of a client that had passed TLS without one", async () => {
      const pull = await listening(scheme, zmq.Pull, {handshakeInterval: 0})
      const peer = await reach(pull)
      if (scheme === "wss") peer.write(httpRequest("/"))
      await peer.read(1)
      pull.tls = DEMANDING
      pull.revoke(({certificate}) => !certificate)
      await peer.rest()
      assert.equal(pull.stats.handshakeFailures, 1)
    })

    for (const maxVersion of ["TLSv1.2", "TLSv1.3"])
      it(`is never skipped by resuming a session of ${maxVersion}`, async () => {
        const pull = await listening(scheme, zmq.Pull, {tls: {...DEMANDING, maxVersion}})
        const first = await reach(pull, ada)
        if (scheme === "wss") first.write(httpRequest("/"))
        const {stream} = first
        const session = maxVersion === "TLSv1.2" ? [stream.getSession()] : once(stream, "session")
        stream.resume()
        const second = await reach(pull, {...ada, session: (await session)[0]})
        assert.isFalse(second.stream.isSessionReused())
      })
  })
}

describe("a server's certificate that is revoked during the handshake", () => {
  it("is checked again", async () => {
    const server = createTlsServer(TLS, socket => socket.on("error", () => undefined))
    await once(server.listen(0, "127.0.0.1"), "listening")
    afterTest(() => void server.close())
    const push = calling(zmq.Push, `tls://127.0.0.1:${(server.address() as any).port}`)
    await once((await once(server, "secureConnection"))[0], "data")
    push.tls = {ca, crl: revocationOf(TLS)}
    const failure = nextEvent(push, "handshake:error:protocol")
    push.revoke(() => true)
    assert.match(reasonOf(await failure), /server's certificate has been revoked/)
  })
})

describe("a client's certificate on the program's own server", () => {
  it("shows as peer.certificate", async () => {
    const server = createServer(DEMANDING)
    await once(server.listen(0, "127.0.0.1"), "listening")
    afterTest(() => void server.close())
    const pull = open(zmq.Pull)
    server.on("upgrade", (request, socket, head) => pull.handleUpgrade(request, socket, head))
    const push = calling(zmq.Push, `wss://127.0.0.1:${(server.address() as any).port}`)
    assert.equal((await assertCarries(pull, push)).certificate.fingerprint256, fingerprintOf(TLS))
  })
})
