import {assert} from "chai"
import {Pull, Push} from "../../src/index.js"
import {AS_SERVER, receiveMany} from "../support/sockets.js"
import {mockWsServer, OP, withoutCredit, wsFrame} from "../support/websocket.js"
import {BROWSER} from "./support/browser.js"
import {openPage} from "./support/page.js"

describe("a page whose browser delays new WebSockets", () => {
  /** After this many failures, each delay is a second or more. */
  const FAILURES = {chromium: 16, firefox: 5}[BROWSER]

  it("reconnects after an outage, though connectTimeout is shorter than the delay", async () => {
    const page = await openPage()
    const first = await page.server(Pull)
    const endpoint = first.lastEndpoint
    await first.shutdown()
    await page.run(
      ({zmq, connected}, [endpoint, failures]) =>
        new Promise(resolve => {
          for (const name of "abc") {
            const push = connected(zmq.Push, endpoint, {connectTimeout: 500})
            push.events.on("connect:retry", () => --failures === 0 && resolve(0))
            push.send(name)
          }
        }),
      [endpoint, FAILURES],
    )
    const second = await page.server(Pull, {}, endpoint)
    assert.sameMembers(await receiveMany(second, 3), [..."abc"])
  })
})

/** Firefox does this only now and then, so the test hides the `open` event. */
describe("a WebSocket that closes with no open event", () => {
  function nextWithoutOpen(page, endpoint: string, type: string) {
    return page.run(
      async ({zmq, connected, nextEvent, onWebSocket, described}, [endpoint, type]) => {
        onWebSocket(webSocket =>
          webSocket.addEventListener("open", event => event.stopImmediatePropagation()),
        )
        const push = connected(zmq.Push, endpoint, {handshakeInterval: 0})
        const retry = nextEvent(push, "connect:retry")
        const {error} = await nextEvent(push, type)
        await retry
        return error && described(error)
      },
      [endpoint, type],
    )
  }

  it("is tried again", async () => {
    const [page, server] = [await openPage(), await mockWsServer()]
    const retried = nextWithoutOpen(page, server.lastEndpoint, "connect:retry")
    const peer = await server.accept()
    await peer.agree("ZWS2.0-NULL")
    peer.stream.end(wsFrame(Buffer.of(3, 232), {op: OP.close, masked: false}))
    await retried
    assert.include(await (await server.accept()).readHead(), "GET /zmq")
  })

  it("is still reported as a mismatch of mechanisms", async () => {
    const page = await openPage()
    const server = await page.server(Pull, AS_SERVER)
    const error = await nextWithoutOpen(page, server.lastEndpoint, "handshake:error:protocol")
    assert.equal(error.code, "ERR_ZMTP_MECHANISM_MISMATCH")
    assert.include(error.cause, "peer uses the CURVE mechanism")
  })
})

describe("a URL's password and query, in a page", () => {
  const withSecrets = (endpoint: string) =>
    `${endpoint.replace("//", "//ada:hunter2@")}?token=hunter2`

  function assertRedacted(text: string, shown = "token=***") {
    assert.include(text, shown)
    assert.notInclude(text, "hunter2")
  }

  function whyUnreachable(page, endpoint: string, options = {}): Promise<string> {
    return page.run(
      async ({zmq, nextEvent}, [endpoint, options]) => {
        const push = new zmq.Push({immediate: true, sendTimeout: 0, ...options})
        const retry = nextEvent(push, "connect:retry")
        push.connect(endpoint)
        await retry
        let text = ""
        for (let error = await push.send("x").catch(error => error); error; error = error.cause)
          text += `${error.message}\n`
        return text
      },
      [withSecrets(endpoint), options],
    )
  }

  it("are not in the error of a refused connection", async () => {
    const page = await openPage()
    assertRedacted(await whyUnreachable(page, `ws://127.0.0.1:${page.port}/none`))
  })

  it("are not in the error of a timeout", async () => {
    const [page, silent] = [await openPage(), await mockWsServer()]
    assertRedacted(await whyUnreachable(page, silent.lastEndpoint, {connectTimeout: 50}))
  })

  it("are not in the error of a URL that the browser refuses", async () => {
    const page = await openPage()
    // The query is then a part of the fragment, which is hidden whole.
    const text = await whyUnreachable(page, `ws://127.0.0.1:${page.port}#fragment/zmq`)
    assertRedacted(text, `refuses ws://***@127.0.0.1:${page.port}#***:`)
  })

  it("reach the browser, and are not in peer.address or the errors of a connection", async () => {
    const page = await openPage()
    const push = await page.server(Push)
    const endpoint = withSecrets((await withoutCredit(push)).lastEndpoint)
    const warning = page.warning("PUREZMQ_PAGE_TOO_SLOW")
    const {url, address} = await page.run(
      async ({zmq, connected, nextEvent, onWebSocket, kept}, endpoint) => {
        let url
        onWebSocket(webSocket => (url = webSocket.url))
        kept.pull = connected(zmq.Pull, endpoint, {receiveHighWaterMark: 1, maxPeerMemory: 4096})
        return {address: (await nextEvent(kept.pull, "handshake")).peer.address, url}
      },
      endpoint,
    )
    assert.equal(url, endpoint)
    assertRedacted(address)
    // The last of these may find the page gone.
    for (let i = 0; i < 100; i++) push.send(Buffer.alloc(100)).catch(() => undefined)
    assertRedacted(await warning)
  })
})
