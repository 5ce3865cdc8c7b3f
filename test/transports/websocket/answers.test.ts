import {assert} from "chai"
import {once} from "node:events"
import * as http from "node:http"
import * as https from "node:https"
import {createRequire} from "node:module"
import {Pull} from "../../../src/index.js"
import {BUILT} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {nextEvent, open, receiveText} from "../../support/sockets.js"
import {
  httpRequest,
  reasonOf,
  SCHEMES,
  upgradeServer,
  WsPeer,
  zws,
  zwsReady,
} from "../../support/websocket.js"
import {bytes} from "../../support/wire.js"
import {TLS} from "../../support/x509.js"

const GET = "GET / HTTP/1.1\r\nHost: a\r\n\r\n"
const REFUSAL = "HTTP/1.1 401 Unauthorized\r\n\r\n"
/** A client that does not wait for the answer. */
const EAGER = bytes(httpRequest(), zwsReady("PUSH"), zws(0, "hello"))

for (const scheme of SCHEMES)
  for (const way of ["bind", "handleUpgrade"])
    describe(`an upgrade on the program's server, by ${way} over ${scheme}`, () => {
      let server, pull, peer: WsPeer
      let respond: (response: http.ServerResponse) => void

      beforeEach(async () => {
        respond = response => response.end()
        server = scheme === "wss" ? https.createServer(TLS) : http.createServer()
        server.on("request", (_, response) => respond(response))
        await once(server.listen(0, "127.0.0.1"), "listening")
        afterTest(() => server.close())
        peer = await WsPeer.reach({lastEndpoint: `${scheme}://127.0.0.1:${server.address().port}`})
      })

      /** `check` is what the program awaits before `handleUpgrade`. */
      async function mount(options = {}, check = async () => undefined) {
        pull = open(Pull, options)
        if (way === "bind") await pull.bind(`${scheme}://*/zmq`, {server})
        else
          server.on("upgrade", async (...upgrade) => {
            await check()
            pull.handleUpgrade(...upgrade)
          })
      }

      async function get() {
        peer.write(GET)
        assert.match(await peer.readHead(), /^HTTP\/1.1 200/)
      }

      /** Leaves the connection open, as a listener does that closes it a moment later. */
      function refuseFirst() {
        server.prependOnceListener("upgrade", (_, socket) => {
          afterTest(() => socket.destroy())
          socket.write(REFUSAL)
        })
      }

      async function assertRefused(request: Buffer) {
        const outcome = Promise.race([nextEvent(pull, "accept"), nextEvent(pull, "accept:error")])
        peer.write(request)
        assert.equal((await outcome).type, "accept:error")
        assert.match(reasonOf(await outcome), /another "upgrade" listener/)
      }

      for (const served of [0, 2])
        it(`stays refused by an earlier listener, after ${served} ordinary requests`, async () => {
          await mount()
          refuseFirst()
          for (let i = 0; i < served; i++) await get()
          await assertRefused(EAGER)
          assert.equal(await peer.readHead(), REFUSAL)
        })

      for (const when of ["before", "after"])
        it(`stays refused if a pipelined request is answered ${when} the refusal`, async () => {
          let finished
          respond = response => {
            finished = once(response, "finish")
            if (when === "before") response.end()
            else server.prependOnceListener("upgrade", () => queueMicrotask(() => response.end()))
          }
          await mount({}, () => finished)
          refuseFirst()
          await assertRefused(bytes(GET, EAGER))
        })

      it("is closed in the end if it was answered and nobody has taken it", async () => {
        await mount({handshakeInterval: 20})
        refuseFirst()
        await assertRefused(EAGER)
        assert.equal(String(await peer.rest()), REFUSAL)
      })

      it("is left open for an earlier listener that has taken it", async () => {
        await mount({handshakeInterval: 1})
        server.prependOnceListener("upgrade", (_, socket) => {
          afterTest(() => socket.destroy())
          socket.write("HTTP/1.1 101 Echo\r\n\r\n")
          socket.pipe(socket)
        })
        await assertRefused(bytes(httpRequest()))
        await peer.readHead()
        // A later connection's time runs out later.
        const taken = peer
        peer = await WsPeer.reach({lastEndpoint: `${scheme}://127.0.0.1:${server.address().port}`})
        refuseFirst()
        await assertRefused(EAGER)
        await peer.rest()
        taken.write("echo")
        assert.equal(String(await taken.read(4)), "echo")
      })

      it("is accepted after ordinary requests, even from before the socket was made", async () => {
        await get()
        await get()
        await mount()
        peer.write(EAGER)
        assert.deepEqual(await receiveText(pull), ["hello"])
      })

      it("is accepted right behind a request that was answered at once", async () => {
        await mount()
        peer.write(bytes(GET, EAGER))
        assert.deepEqual(await receiveText(pull), ["hello"])
      })
    })

describe("a second copy of the package", () => {
  it("goes by the first one's count of responses, and keeps none of its own", async () => {
    const server = http.createServer((_, response) => {
      response.setHeader("Counters", response.listenerCount("prefinish")).end()
    })
    const pull = open(createRequire(__filename)(BUILT).Pull)
    const peer = await WsPeer.reach(await upgradeServer(pull.handleUpgrade.bind(pull), server))
    peer.write(GET)
    assert.include(await peer.readHead(), "Counters: 1\r\n")
    peer.write(EAGER)
    assert.deepEqual(await receiveText(pull), ["hello"])
  })
})
