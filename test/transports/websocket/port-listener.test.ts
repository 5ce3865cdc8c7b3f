import {assert} from "chai"
import {once} from "node:events"
import * as zmq from "../../../src/index.js"
import {
  assertCode,
  captureWarnings,
  nextEvent,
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

describe("assigning tls for a WebSocket port", () => {
  const DEMANDING = {...TLS, requestCert: true}

  it("throws on an unusable certificate while a bind is still looking for its port", async () => {
    const first = await boundAt(zmq.Pull, {}, "wss")
    const pull = open(zmq.Pull, {tls: TLS})
    const binding = pull.bind(`wss://localhost:${portIn(first)}/b`)
    await assertCode(() => (pull.tls = {...TLS, key: identity().key}), "EINVAL")
    await binding
  })

  it("checks a client that had finished TLS, and had yet to send its request", async () => {
    const pull = await boundAt(zmq.Pull, {}, "wss")
    const early = await WsPeer.reach(pull)
    // The server sends its ticket when it too has finished.
    await once(early.stream, "session")
    // Node 20 never sends what is written from within that event.
    await new Promise(setImmediate)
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

  it("lets another path share the port under the new value", async () => {
    const pull = await boundAt(zmq.Pull, {}, "wss")
    const tls = (pull.tls = identity())
    await assertCarries(await beside(pull, "/b", {tls}))
  })
})
