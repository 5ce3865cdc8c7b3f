import {assert} from "chai"
import {once} from "node:events"
import * as http from "node:http"
import * as https from "node:https"
import {Readable} from "node:stream"
import {text} from "node:stream/consumers"
import {Pull} from "../../../src/index.js"
import {afterTest} from "../../support/cleanup.js"
import {aFewTurns} from "../../support/services.js"
import {MiB, open, until} from "../../support/sockets.js"
import {httpRequest, SCHEMES, WsPeer} from "../../support/websocket.js"
import {TLS} from "../../support/x509.js"

const H2C = "POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n"
const CHUNKED = `${H2C}Transfer-Encoding: chunked\r\n\r\n`

for (const scheme of SCHEMES)
  describe(`a request with a body that offers another upgrade, on a server with a ${scheme}:// path`, () => {
    let server, peer

    async function answer(request, response) {
      if (request.url === "/stream")
        return Readable.from([Buffer.alloc(8 * MiB), "end"]).pipe(response)
      const body = await text(request).catch(() => undefined)
      if (request.url === "/slow") await once(server, "go on")
      const {remoteAddress, encrypted = false} = request.socket
      const shown = body?.length > 100 ? body.length : body
      response
        .setHeader("Seen", JSON.stringify([shown, request.trailers, remoteAddress, encrypted]))
        .end()
    }

    beforeEach(async () => {
      server = scheme === "wss" ? https.createServer(TLS, answer) : http.createServer(answer)
      await once(server.listen(0, "127.0.0.1"), "listening")
      afterTest(() => server.close())
      const pull = open(Pull)
      await pull.bind(`${scheme}://*/zmq`, {server})
      peer = await WsPeer.reach(pull)
    })

    /** The second part is sent when the server has had the first. */
    async function assertSeen([first, second], body, trailers = {}) {
      await Promise.all([once(server, "request"), peer.flush(first)])
      if (second) peer.write(second)
      const seen = JSON.parse(/Seen: (.*)\r/.exec(await peer.readHead())[1])
      assert.deepEqual(seen, [body, trailers, "127.0.0.1", scheme === "wss"])
    }

    for (const [name, parts, body, trailers] of [
      ["whole", [`${H2C}Content-Length: 4\r\n\r\nbody`], "body"],
      ["in parts", [`${H2C}Content-Length: 4\r\n\r\nbo`, "dy"], "body"],
      ["long", [`${H2C}Content-Length: ${4 * MiB}\r\n\r\n`, "x".repeat(4 * MiB)], 4 * MiB],
      ["chunked", [`${CHUNKED}2\r\nbo\r\n2\r\ndy\r\n0\r\nSum: 1\r\n\r\n`], "body", {sum: "1"}],
      ["chunked, in parts", [`${CHUNKED}4\r\nbo`, "dy\r\n0\r\nSum: 1\r\n\r\n"], "body", {sum: "1"}],
      ["chunked and empty", [`${CHUNKED}0\r\n\r\n`], ""],
    ] as any)
      it(`is answered, and leaves its connection usable: ${name}`, async () => {
        await assertSeen(parts, body, trailers)
        await assertSeen(["GET / HTTP/1.1\r\nHost: a\r\n\r\n", ""], "")
        await assertSeen([`${H2C}Content-Length: 4\r\n\r\nmore`, ""], "more")
        peer.write(httpRequest("/zmq"))
        assert.match(await peer.readHead(), /^HTTP\/1.1 101/)
      })

    it("is answered twice in a row", async () => {
      for (let i = 0; i < 2; i++)
        await assertSeen([`${H2C}Content-Length: 4\r\n\r\nbo`, "dy"], "body")
    })

    for (const [first, second] of [
      ["body", ""],
      ["bo", "dy"],
    ])
      it(`is answered after the request before it: "${first}" at first`, async () => {
        const slow = "POST /slow HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nslow"
        peer.write(`${slow}${H2C}Content-Length: 4\r\n\r\n${first}`)
        await until(() => server.listenerCount("go on") > 0)
        await peer.flush(second)
        await aFewTurns()
        server.emit("go on")
        assert.include(await peer.readHead(), '["slow"')
        assert.include(await peer.readHead(), '["body"')
      })

    for (const count of [1, 2])
      it(`does not stall ${count} streamed responses before it`, async () => {
        const streamed = "GET /stream HTTP/1.1\r\nHost: a\r\n\r\n".repeat(count)
        peer.write(`${streamed}${H2C}Content-Length: 4\r\n\r\nbody`)
        for (let i = 0; i < count; i++) {
          assert.match(await peer.readHead(), /^HTTP\/1.1 200/)
          await peer.read("800000\r\n".length + 8 * MiB)
          assert.equal(await peer.readHead(), "\r\n3\r\nend\r\n0\r\n\r\n")
        }
        assert.include(await peer.readHead(), '["body"')
      })

    it("is refused if Node may have left out some of its headers", async () => {
      peer.write(`${H2C}${"a: b\r\n".repeat(1100)}Content-Length: 4\r\n\r\n`)
      assert.match(await peer.readHead(), /^HTTP\/1.1 431/)
    })

    it("has a socket with all that a real one has", async () => {
      peer.write(`${H2C}Content-Length: 4\r\n\r\nbo`)
      const [{socket}] = await once(server, "request")
      assert.equal(socket.readyState, "open")
      assert.equal(socket.setNoDelay(true), socket)
      if (scheme === "wss") assert.lengthOf(socket.exportKeyingMaterial(8, "test"), 8)
      socket.destroySoon()
      assert.isEmpty(await peer.rest())
    })

    it("is aborted when its client leaves", async () => {
      peer.write(`${H2C}Content-Length: 4\r\n\r\nbo`)
      const [request] = await once(server, "request")
      peer.stream.destroy()
      await new Promise(resolve => request.on("close", resolve))
      assert.isFalse(request.complete)
    })

    it("is an ordinary request even if it asks for a WebSocket at our path", async () => {
      await assertSeen([`${httpRequest("/zmq", {"Content-Length": 4})}bo`, "dy"], "body")
    })
  })
