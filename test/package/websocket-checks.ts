/** Tests of ws:// and wss:// in another runtime. `command` gives what runs ECHO_PROGRAM there. */
import {assert} from "chai"
import {once} from "node:events"
import {readFileSync} from "node:fs"
import {createServer} from "node:http"
import {dirname, join} from "node:path"
import {theirs} from "../../interop/support/libraries.js"
import {Request} from "../../src/index.js"
import {start} from "../support/child.js"
import {afterTest} from "../support/cleanup.js"
import {
  boundAt,
  dialling,
  header,
  mockWsServer,
  SCHEMES,
  WsPeer,
  zws,
  zwsReady,
} from "../support/websocket.js"
import {TLS} from "../support/x509.js"

export const ECHO_PROGRAM = readFileSync(join(__dirname, "programs/websocket-echo.cjs"), "utf8")

const LIMIT = 3_000_000

/** `role` is "bind", "connect", or "attach" for a bind on the program's own server. */
async function startEcho([program, ...parameters]: string[], role, endpoint, settings = {}) {
  const options = {tls: TLS, maxMessageSize: LIMIT}
  const env = {
    ...process.env,
    ECHO: JSON.stringify({endpoint, role, options}),
    DENO_NO_UPDATE_CHECK: "1",
    DO_NOT_TRACK: "1",
    PUREZMQ_BACKGROUND: "0",
    ...settings,
  }
  const echo = start(program, parameters, {cwd: dirname(parameters.at(-1)), env, timeout: 60_000})
  return {...echo, lastEndpoint: await echo.line()}
}

/** Fails with the reason if the program loses its connection first. */
async function assertEchoes(echo, client) {
  const lost = echo.line().then(assert.fail)
  for (const size of [5, 65_537, LIMIT]) {
    // libzmq masks a large frame in the sender's buffer, so each use gets a new one.
    const body = () => Buffer.alloc(size, "echo!")
    const [reply] = await Promise.race([client.send(body()).then(() => client.receive()), lost])
    assert.isTrue(body().equals(reply), `${size} bytes`)
  }
  echo.child.stdin.end()
  assert.include(await echo.done, {code: 0, stderr: ""})
}

async function assertRefuses(echo, peer, bytes, limit) {
  peer.write(bytes)
  assert.match(await echo.line(), new RegExp(`size limit.*${limit}`))
  await peer.rest()
}

export function itHasWebSockets(command: () => string[]) {
  for (const scheme of SCHEMES) {
    // zeromq.js is built without wss.
    const [peerName, Peer] = scheme === "ws" ? ["libzmq", theirs.Request] : ["Node", Request]
    const anyPort = `${scheme}://127.0.0.1:*/zmq`

    it(`connects to ${peerName} over ${scheme}`, async () => {
      const peer = await boundAt(Peer, {}, scheme)
      await assertEchoes(await startEcho(command(), "connect", peer.lastEndpoint), peer)
    })

    for (const [role, place] of [
      ["bind", "a port"],
      ["attach", "the program's own server"],
    ]) {
      it(`serves ${peerName} over ${scheme}, on ${place}`, async () => {
        const echo = await startEcho(command(), role, anyPort)
        await assertEchoes(echo, dialling(Peer, echo))
      })

      it(`refuses a client's oversized frame from its header, over ${scheme}, on ${place}`, async () => {
        const echo = await startEcho(command(), role, anyPort)
        await assertRefuses(echo, await WsPeer.upgrade(echo), header(65_538), 65_536)
        const peer = await WsPeer.enter(echo, "REQ")
        peer.write(zws(1, ""))
        await assertRefuses(echo, peer, header(LIMIT + 2), LIMIT)
      })
    }
  }

  for (const [stage, before, limit] of [
    ["in", [], 65_536],
    ["after", [zwsReady("REQ", {masked: false})], LIMIT],
  ] as const)
    it(`refuses a server's oversized frame from its header, ${stage} the handshake`, async () => {
      const server = await mockWsServer()
      const echo = await startEcho(command(), "connect", server.lastEndpoint)
      const peer = await server.accept()
      await peer.agree()
      peer.write(...before)
      await assertRefuses(echo, peer, header(limit + 2, {masked: false}), limit)
    })
}

export function itRefusesWebSockets(command: () => string[]) {
  it("fails a bind and a connect clearly, and downloads nothing", async () => {
    const requests = []
    const registry = createServer((request, response) => {
      requests.push(request.url)
      response.writeHead(404, {Connection: "close"}).end()
    })
    await once(registry.listen(0, "127.0.0.1"), "listening")
    afterTest(() => registry.close())
    const url = `http://127.0.0.1:${(registry.address() as any).port}`
    const settings = {
      BUN_CONFIG_REGISTRY: url,
      BUN_INSTALL_CACHE_DIR: join(dirname(command().at(-1)), "cache"),
    }

    const binding = await startEcho(command(), "bind", "ws://127.0.0.1:*", settings)
    assert.match(binding.lastEndpoint, /^ENOTSUP: WebSockets need the ws package/)
    const server = await mockWsServer()
    const connecting = await startEcho(command(), "connect", server.lastEndpoint, settings)
    assert.include(await connecting.line(), "WebSockets need the ws package")
    assert.isEmpty(requests)
  })
}
