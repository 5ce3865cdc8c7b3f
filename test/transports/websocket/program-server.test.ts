import {assert} from "chai"
import {once} from "node:events"
import * as http from "node:http"
import * as http2 from "node:http2"
import * as https from "node:https"
import {WebSocketServer} from "ws"
import * as zmq from "../../../src/index.js"
import {afterTest} from "../../support/cleanup.js"
import {assertCode, captureWarnings, nextEvent, nextFailure, open} from "../../support/sockets.js"
import {dialling, httpRequest, reasonOf, SCHEMES, WsPeer} from "../../support/websocket.js"
import {TLS} from "../../support/x509.js"

/** Answers each request with its method, path and body. */
async function describeRequest(request, response) {
  let body = ""
  try {
    for await (const chunk of request) body += chunk
  } catch {
    return
  }
  response.setHeader("Seen", `${request.method} ${request.url} ${body}.`)
  response.end()
}

const create = scheme =>
  scheme === "wss" ? https.createServer(TLS, describeRequest) : http.createServer(describeRequest)

async function assertCarries(pull, endpoint = pull.lastEndpoint) {
  await dialling(zmq.Push, endpoint).send("hello")
  assert.equal(String(await pull.receive()), "hello")
}

for (const scheme of SCHEMES)
  describe(`${scheme}:// on the program's own server`, () => {
    let server

    beforeEach(async () => {
      server = create(scheme)
      await once(server.listen(0, "127.0.0.1"), "listening")
      afterTest(() => server.close())
    })

    async function mounted(path = "/zmq", options = {}) {
      const pull = open(zmq.Pull, options)
      await pull.bind(`${scheme}://*${path}`, {server})
      return pull
    }

    it("serves several paths, under the server's own address, and leaves no trace", async () => {
      const [a, b] = [await mounted("/a"), await mounted("/b")]
      assert.equal(a.lastEndpoint, `${scheme}://127.0.0.1:${server.address().port}/a`)
      await assertCode(mounted("/a"), "EADDRINUSE")
      await assertCarries(a)
      await a.unbind(a.lastEndpoint)
      await assertCarries(b)
      await b.shutdown()
      assert.deepEqual([server.listenerCount("upgrade"), server.listening], [0, true])
    })

    it("can be bound before the server listens", async () => {
      server.close()
      server = create(scheme)
      const pull = await mounted()
      await once(server.listen(0, "127.0.0.1"), "listening")
      await assertCarries(pull)
    })

    it("leaves requests to the server, and where Node can, upgrades that it has no listener for", async () => {
      const peer = await WsPeer.reach(await mounted("/"))
      const answer = request => (peer.write(request), peer.readHead())
      assert.include(await answer("GET / HTTP/1.1\r\nHost: a\r\n\r\n"), "Seen: GET / .")
      if (!server.shouldUpgradeCallback) {
        assert.match(await answer(httpRequest("/other")), /^HTTP\/1.1 400 Bad Request/)
        return
      }
      assert.include(await answer(httpRequest("/other")), "Seen: GET /other .")
      const h2c = "POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n"
      assert.include(await answer(`${h2c}Content-Length: 4\r\n\r\nbody`), "Seen: POST / body.")
      assert.match(await answer(httpRequest("/")), /^HTTP\/1.1 101/)
    })

    it("keeps to the server's own shouldUpgradeCallback", async () => {
      const asked = server.shouldUpgradeCallback !== undefined
      if (asked) server.shouldUpgradeCallback = ({headers}) => headers.cookie === "in"
      const pull = await mounted()
      assert.match((await WsPeer.upgrade(pull)).response, asked ? /^HTTP\/1.1 200/ : /101/)
      assert.match((await WsPeer.upgrade(pull, {Cookie: "in"})).response, /^HTTP\/1.1 101/)
    })

    it("survives pipelines and broken requests", async () => {
      const pull = await mounted()
      const get = "GET / HTTP/1.1\r\nHost: a\r\n\r\n"
      for (const requests of [
        get + httpRequest("/other") + get,
        get + httpRequest() + get,
        httpRequest("/other") + httpRequest("/other") + httpRequest(),
        `${httpRequest("/other")}nonsense\r\n`,
      ]) {
        const peer = await WsPeer.reach(pull)
        peer.write(requests)
        await peer.readHead()
        peer.stream.destroy()
      }
      await assertCarries(pull)
    })

    it("leaves other upgrades to the server's listeners, whenever they were added", async () => {
      const requests = []
      server.on("request", ({url}) => requests.push(url))
      const answer = ({url}, socket) => url === "/chat" && socket.end("HTTP/1.1 418 Tea\r\n\r\n")
      const chat = async ({lastEndpoint}) =>
        (await WsPeer.upgrade({lastEndpoint: lastEndpoint.replace("/zmq", "/chat")})).response
      server.once("upgrade", answer)
      const pull = await mounted()
      assert.match(await chat(pull), /418/)
      server.on("upgrade", answer)
      assert.match(await chat(pull), /418/)
      await assertCarries(pull)
      assert.isEmpty(requests)
    })

    for (const path of [undefined, "/chat"])
      it(`gives way to a listener that ${path ? "refuses" : "takes"} its path, and says so`, async () => {
        const pull = await mounted()
        new WebSocketServer({server, path})
        const report = nextEvent(pull, "accept:error")
        await WsPeer.upgrade(pull, {"Sec-WebSocket-Protocol": "ZWS2.0"})
        assert.match(reasonOf(await report), /another "upgrade" listener/)
        assert.isEmpty(pull.peers)
      })

    it("judges origins, addresses and mechanisms as on a port of its own", async () => {
      const pull = await mounted("/a", {zapDomain: "test"})
      assert.match((await WsPeer.upgrade(pull, {Origin: "https://a.test"})).response, /403/)
      const failure = nextFailure(pull)
      await WsPeer.upgrade(pull, {"Sec-WebSocket-Protocol": "ZWS2.0"})
      assert.match(reasonOf(await failure), /no handshake/)
      const filtered = await mounted("/b", {tcpAcceptFilter: "127.0.0.2"})
      assert.match((await WsPeer.upgrade(filtered)).response, /403/)
    })

    it("applies tcpKeepalive", async () => {
      const pull = await mounted("/zmq", {tcpKeepalive: 1, tcpKeepaliveIdle: 30})
      const calls = []
      server.prependListener("upgrade", (_, socket) => {
        const {setKeepAlive} = socket
        socket.setKeepAlive = (...given) => calls.push(given) && setKeepAlive.apply(socket, given)
      })
      await assertCarries(pull)
      assert.deepEqual(calls[0].slice(0, 2), [true, 30_000])
    })

    it("says that tls has no effect, at the bind and at a later assignment", async () => {
      const warnings = captureWarnings()
      const pull = await mounted("/zmq", {tls: {minVersion: "TLSv1.3"}})
      pull.tls = TLS
      pull.tls = {ca: TLS.ca}
      await assertCarries(pull)
      assert.deepEqual(
        warnings.map(({message}) => /own HTTP server: (.*)\. /.exec(message)[1]),
        ["tls.minVersion", "tls.key, tls.cert"],
      )
    })

    it("takes a request that gives a whole URL", async () => {
      const peer = await WsPeer.reach(await mounted())
      peer.write(httpRequest("HTTP://a.test:80/zmq?b=/c"))
      assert.match(await peer.readHead(), /^HTTP\/1.1 101/)
    })

    it("lets no whole URL past a listener that guards its path", async () => {
      const pull = await mounted()
      const guard = ({url}, socket) => socket.end(`HTTP/1.1 401 ${url}\r\n\r\n`)
      const answer = async listener => {
        const peer = await WsPeer.reach(pull)
        peer.write(httpRequest("http://a.test/zmq?b"))
        const head = await peer.readHead()
        server.off("upgrade", listener)
        return head
      }
      server.on("upgrade", guard)
      assert.match(await answer(guard), /^HTTP\/1.1 401 \/zmq\?b\r/)
      const first = (request, socket) => setImmediate(guard, request, socket)
      server.prependListener("upgrade", first)
      assert.match(await answer(first), /^HTTP\/1.1 401/)
    })

    it("has to have the server's scheme", async () => {
      const other = scheme === "ws" ? "wss" : "ws"
      await assertCode(() => open(zmq.Pull).bind(`${other}://*/zmq`, {server}), "EINVAL")
      await assertCode(() => open(zmq.Pull).bind("tcp://127.0.0.1:*", {server}), "EINVAL")
    })
  })

describe("an HTTP/2 server", () => {
  it("with allowHTTP1 takes upgrades, and still serves its other requests", async () => {
    const server = http2.createSecureServer({...TLS, allowHTTP1: true}, describeRequest)
    await once(server.listen(0, "127.0.0.1"), "listening")
    afterTest(() => server.close())
    const pull = open(zmq.Pull)
    await pull.bind("wss://*/zmq", {server})
    await assertCarries(pull)

    const peer = await WsPeer.reach(pull)
    peer.write(httpRequest("/other"))
    const isHandedBack = "shouldUpgradeCallback" in server
    assert.match(await peer.readHead(), isHandedBack ? /Seen: GET \/other/ : /^HTTP\/1.1 400/)
    const session = http2.connect(pull.lastEndpoint.replace("ws", "http"), {ca: TLS.ca})
    afterTest(() => session.destroy())
    const [{seen}] = await once(session.request({":path": "/zmq"}), "response")
    assert.equal(seen, "GET /zmq .")
  })

  it("without it is refused", () => {
    for (const server of [http2.createSecureServer(TLS), http2.createServer()])
      assert.throws(() => open(zmq.Pull).bind("wss://*/zmq", {server}), TypeError, /allowHTTP1/)
  })
})
