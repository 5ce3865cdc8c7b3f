import {assert} from "chai"
import {execFileSync} from "node:child_process"
import {createServer as createPlainServer} from "node:http"
import {createServer} from "node:https"
import {curveKeyPair, Pull} from "../../src/index.js"
import {AS_CLIENT, AS_SERVER, CLIENT, nextEvent, open, receiveText} from "../support/sockets.js"
import {REMOTE_HOST} from "./support/browser.js"
import {openPage} from "./support/page.js"
import {serve} from "./support/site.js"

/** Connects, and after the event `type` gives its error, and that of a send which cannot wait. */
function refusal(page, endpoint: string, type: string, options = {}) {
  return page.run(
    async ({zmq, nextEvent, described, failureOf}, [endpoint, type, options]) => {
      const client = new zmq.Push({immediate: true, sendTimeout: 0, ...options})
      const event = nextEvent(client, type)
      client.connect(endpoint)
      const {error} = await event
      return {event: error && described(error), send: await failureOf(() => client.send("x"))}
    },
    [endpoint, type, options],
  )
}

describe("a page that is turned away", () => {
  it("learns that its key is denied, and delivers nothing", async () => {
    const page = await openPage()
    const allowlist = [curveKeyPair().publicKey]
    const server = await page.server(Pull, {...AS_SERVER, curveAuthenticator: allowlist})
    const denial = nextEvent(server, "handshake:error:auth")
    const {event, send} = await refusal(
      page,
      server.lastEndpoint,
      "handshake:error:auth",
      AS_CLIENT,
    )
    assert.equal(event.status, 400)
    assert.equal(send.cause, event.cause)
    assert.include((await denial).error.cause.message, CLIENT.publicKey)
    assert.isFalse(server.readable)
  })

  it("learns that its password is denied", async () => {
    const page = await openPage()
    const server = await page.server(Pull, {plainServer: true, plainAuthenticator: () => false})
    const options = {plainUsername: "user", plainPassword: "wrong"}
    const {event} = await refusal(page, server.lastEndpoint, "handshake:error:auth", options)
    assert.equal(event.status, 400)
  })

  it("is pointed to curveServerKey when that is wrong", async () => {
    const page = await openPage()
    const server = await page.server(Pull, AS_SERVER)
    const options = {curveServerKey: CLIENT.publicKey}
    const {event} = await refusal(page, server.lastEndpoint, "handshake:error:other", options)
    assert.include(event.cause, "curveServerKey")
  })

  for (const [theirs, ours, asServer, asClient] of [
    ["CURVE", "NULL", AS_SERVER, {}],
    ["NULL", "CURVE", {}, AS_CLIENT],
    ["CURVE", "PLAIN", AS_SERVER, {plainUsername: "user", plainPassword: "secret"}],
  ] as const) {
    it(`learns that the server uses ${theirs} and not ${ours}`, async () => {
      const page = await openPage()
      const server = await page.server(Pull, asServer)
      const {event} = await refusal(page, server.lastEndpoint, "handshake:error:protocol", asClient)
      assert.equal(event.code, "ERR_ZMTP_MECHANISM_MISMATCH")
      assert.match(event.cause, RegExp(`peer uses the ${theirs} .* uses ${ours}`))
    })
  }

  it("is warned on the console if it does not watch its events", async () => {
    const page = await openPage()
    const server = await page.server(Pull, AS_SERVER)
    const warning = page.warning("PUREZMQ_HANDSHAKE_FAILED")
    await page.run(({zmq, connected}, to) => void connected(zmq.Push, to), server.lastEndpoint)
    assert.include(await warning, "CURVE")
  })

  it("is pointed to webSocketOrigins, as is the server, when its origin is not listed", async () => {
    const page = await openPage()
    const server = await page.server(Pull, {webSocketOrigins: ["https://example.org"]})
    const refused = nextEvent(server, "accept:error")
    const {send} = await refusal(page, server.lastEndpoint, "connect:retry")
    assert.equal(send.code, "EAGAIN")
    for (const cause of [send.cause, (await refused).error.cause.message]) {
      assert.include(cause, "webSocketOrigins")
      assert.include(cause, page.origin)
    }
  })

  it("retries at once when its Content-Security-Policy forbids the connection", async () => {
    const page = await openPage({headers: {"content-security-policy": "connect-src 'none'"}})
    const server = await page.server(Pull)
    const {send} = await refusal(page, server.lastEndpoint, "connect:retry", {handshakeInterval: 0})
    assert.include(send.cause, "console")
  })

  it("gives up after connectTimeout on a server that never answers", async () => {
    const page = await openPage()
    const silent = createPlainServer()
    silent.on("upgrade", (_, socket) =>
      socket
        .on("error", () => undefined)
        .resume()
        .unref(),
    )
    const {port} = await serve({}, {server: silent})
    const options = {connectTimeout: 50}
    const {send} = await refusal(page, `ws://127.0.0.1:${port}`, "connect:retry", options)
    assert.include(send.cause, "did not open within 50 ms")
  })
})

describe("a page that came over https", () => {
  let pem: Buffer
  before(() => {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=${REMOTE_HOST}`
    pem = execFileSync("openssl", request.split(" "), {stdio: "pipe"})
  })

  it("connects over wss:// to the server that it came from", async () => {
    const server = createServer({key: pem, cert: pem})
    const page = await openPage({server})
    const pull = open(Pull, {...AS_SERVER, webSocketOrigins: [page.origin]})
    await pull.bind(`wss://127.0.0.1:${page.port}/zmq`, {server})
    await page.run(
      ({zmq, connected}, options) =>
        connected(zmq.Push, `wss://${location.host}/zmq`, options).send("sealed twice"),
      AS_CLIENT,
    )
    assert.deepEqual(await receiveText(pull), ["sealed twice"])
  })

  it("learns that it may not use ws://", async () => {
    const page = await openPage({server: createServer({key: pem, cert: pem})})
    const {send} = await refusal(page, `ws://${REMOTE_HOST}:${page.port}`, "connect:retry")
    assert.match(send.cause, /insecure WebSocket/)
  })
})

describe("what a page does not have", () => {
  it("is refused by name, and shown in capability", async () => {
    const page = await openPage()
    const {failures, capability} = await page.run(async ({zmq, failureOf}, here) => {
      const attempts = {
        bind: () => new zmq.Pull().bind("ws://127.0.0.1:*"),
        tcp: () => new zmq.Pull().connect(`tcp://${here}`),
        udp: () => new zmq.Pull().connect(`udp://${here}`),
        stream: () => new zmq.Stream().connect(`ws://${here}`),
        url: () => new zmq.Pull().connect("ws://127.0.0.1:port"),
        tls: () => new zmq.Pull({tls: {}}).connect(`wss://${here}`),
        socksProxy: () => new zmq.Pull({socksProxy: here}).connect(`ws://${here}`),
        tcpAcceptFilter: () => new zmq.Pull({tcpAcceptFilter: "127.0.0.1"}),
        background: () => new zmq.Pull({context: new zmq.Context({background: true})}),
      }
      const failures = {}
      for (const [name, attempt] of Object.entries(attempts))
        failures[name] = (await failureOf(attempt)).code
      return {failures, capability: zmq.capability}
    }, `127.0.0.1:${page.port}`)
    assert.deepEqual(failures, {
      bind: "ENOTSUP",
      tcp: "EPROTONOSUPPORT",
      udp: "EPROTONOSUPPORT",
      stream: "ENOCOMPATPROTO",
      url: "EINVAL",
      tls: "ENOTSUP",
      socksProxy: "ENOTSUP",
      tcpAcceptFilter: "ENOTSUP",
      background: "ENOTSUP",
    })
    assert.sameMembers(
      Object.keys(capability).filter(name => capability[name]),
      ["curve", "ws", "wss"],
    )
  })
})
