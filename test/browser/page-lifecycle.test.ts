import {assert} from "chai"
import {Pull, Push, Router} from "../../src/index.js"
import {nextEvent, numbers, receiveMany, receiveText} from "../support/sockets.js"
import {mockWsServer} from "../support/websocket.js"
import {BROWSER} from "./support/browser.js"
import {openPage} from "./support/page.js"

async function followLink({tab}): Promise<void> {
  await Promise.all([
    tab.waitForNavigation(),
    tab.evaluate(() => void setTimeout(() => location.assign("/next.html"))),
  ])
}

/** Runs a function on the kit of whichever page the tab shows now. */
function runInTab({tab}, action: (kit: any, argument: any) => unknown, argument?: unknown) {
  return tab.evaluate(
    `import("/kit.js").then(kit => (${action})(kit, ${JSON.stringify(argument)}))`,
  )
}

/** Follows a link, runs `meanwhile`, and goes back to the same page, out of the cache. */
async function leaveAndReturn(page, meanwhile: () => Promise<unknown>): Promise<void> {
  await runInTab(page, () => {
    const report = ({persisted}) => console.log(`persisted: ${persisted}`)
    addEventListener("pageshow", report, {once: true})
  })
  await followLink(page)
  await meanwhile()
  const shown = page.warning("persisted")
  // In Firefox, `goBack` waits for a `load` that a cached page does not have.
  if (BROWSER === "firefox") await page.tab.evaluate(() => void setTimeout(() => history.back()))
  else await page.tab.goBack()
  assert.equal(await shown, "persisted: true")
}

describe("a page that is left by a link", () => {
  it("frees its routingId for the next page", async () => {
    const page = await openPage()
    const router = await page.server(Router)
    const greet = ({zmq, connected}, [endpoint, text]) =>
      connected(zmq.Dealer, endpoint, {routingId: "tab", reconnectInterval: -1}).send(text)
    await page.run(greet, [router.lastEndpoint, "first"])
    assert.deepEqual(await receiveText(router), ["tab", "first"])
    await Promise.all([nextEvent(router, "disconnect"), followLink(page)])
    await runInTab(page, greet, [router.lastEndpoint, "second"])
    assert.deepEqual(await receiveText(router), ["tab", "second"])
  })

  it("makes a connection that it began in pagehide only when it is back", async () => {
    const page = await openPage()
    const pull = await page.server(Pull)
    await page.run(({zmq, connected, onWebSocket, kept}, endpoint) => {
      kept.order = []
      onWebSocket(() => kept.order.push("WebSocket"))
      addEventListener("pagehide", () => {
        connected(zmq.Push, endpoint, {reconnectInterval: -1}).send("back")
        kept.order.push("pagehide")
      })
    }, pull.lastEndpoint)
    await leaveAndReturn(page, async () => undefined)
    assert.deepEqual(await receiveText(pull), ["back"])
    assert.deepEqual(await runInTab(page, ({kept}) => kept.order), ["pagehide", "WebSocket"])
  })

  // Firefox closes a page's WebSockets itself before `pagehide`, and does not cache such a page.
  if (BROWSER !== "chromium") return

  it("takes no jobs until it is back, keeps those it had, and is told why", async () => {
    const page = await openPage()
    const push = await page.server(Push)
    await page.run(({zmq, connected, kept, described}, endpoint) => {
      kept.pull = connected(zmq.Pull, endpoint)
      kept.errors = []
      kept.pull.events.on("disconnect", ({error}) => kept.errors.push(described(error ?? {})))
    }, push.lastEndpoint)
    for (const visit of numbers(2)) {
      await push.send(`before ${visit}`)
      await runInTab(page, async ({kept}) => {
        while (!kept.pull.readable) await new Promise(requestAnimationFrame)
      })
      const gone = nextEvent(push, "disconnect")
      let sent
      await leaveAndReturn(page, async () => {
        await gone
        assert.isFalse(push.writable)
        sent = push.send(`after ${visit}`)
      })
      await sent
      for (const text of [`before ${visit}`, `after ${visit}`])
        assert.deepEqual(await runInTab(page, ({kept, receiveText}) => receiveText(kept.pull)), [
          text,
        ])
    }
    const errors = await runInTab(page, ({kept}) => kept.errors)
    assert.lengthOf(errors, 2)
    for (const {code, cause} of errors) {
      assert.equal(code, "ECONNABORTED")
      assert.include(cause, "the page was left")
    }
  })

  it("first sends what its own pagehide listener sends", async () => {
    const page = await openPage()
    const pull = await page.server(Pull)
    await page.run(async ({zmq, connected, nextEvent}, endpoint) => {
      const push = connected(zmq.Push, endpoint)
      await nextEvent(push, "handshake")
      addEventListener("pagehide", () => {
        for (let i = 0; i < 12; i++) push.send(i)
      })
    }, pull.lastEndpoint)
    await Promise.all([nextEvent(pull, "disconnect"), followLink(page)])
    assert.deepEqual(await receiveMany(pull, 12), numbers(12))
  })

  it("takes back a connection that is opening, and opens it again when it is back", async () => {
    const page = await openPage()
    const server = await mockWsServer()
    await page.run(({zmq, connected}, endpoint) => {
      connected(zmq.Push, endpoint, {reconnectInterval: -1, handshakeInterval: 0})
    }, server.lastEndpoint)
    const first = await server.accept()
    await first.readHead()
    await leaveAndReturn(page, () => first.rest())
    assert.include(await (await server.accept()).readHead(), "GET /zmq")
  })

  it("can end its worker's connections, with the worker", async () => {
    const page = await openPage()
    const push = await page.server(Push)
    const source = `
      import {zmq, connected} from "${page.origin}/kit.js"
      connected(zmq.Pull, "${push.lastEndpoint}")`
    const first = nextEvent(push, "handshake")
    await page.run((_, source) => {
      const script = URL.createObjectURL(new Blob([source], {type: "text/javascript"}))
      const start = () => new Worker(script, {type: "module"})
      let worker = start()
      addEventListener("pagehide", () => worker.terminate())
      addEventListener("pageshow", ({persisted}) => persisted && (worker = start()))
    }, source)
    await first
    const [gone, back] = [nextEvent(push, "disconnect"), nextEvent(push, "handshake")]
    await leaveAndReturn(page, () => gone)
    await back
    assert.isTrue(push.writable)
  })
})

/** A browser chooses the order of these events, so here the test dispatches them. */
describe("a page's events in one tick", () => {
  /** Dispatches `types`, sending 12 messages in each `pagehide`, and tells which WebSockets are open. */
  async function dispatch(types: string[]) {
    const page = await openPage()
    const pull = await page.server(Pull)
    const areOpen = await page.run(
      async ({zmq, connected, nextEvent, onWebSocket, kept}, [endpoint, types]) => {
        const webSockets = []
        onWebSocket(webSocket => webSockets.push(webSocket))
        kept.push = connected(zmq.Push, endpoint)
        await nextEvent(kept.push, "handshake")
        addEventListener(
          "pagehide",
          () => {
            for (let i = 0; i < 12; i++) kept.push.send(i)
          },
          {once: true},
        )
        for (const type of types)
          (type === "freeze" ? document : window).dispatchEvent(new Event(type))
        return webSockets.map(({readyState}) => readyState === WebSocket.OPEN)
      },
      [pull.lastEndpoint, types],
    )
    return {page, pull, areOpen}
  }

  it("close at freeze, after what pagehide has sent", async () => {
    const {pull, areOpen} = await dispatch(["pagehide", "freeze"])
    assert.deepEqual(areOpen, [false])
    assert.deepEqual(await receiveMany(pull, 12), numbers(12))
  })

  it("close nothing at a freeze with no pagehide", async () => {
    assert.deepEqual((await dispatch(["freeze"])).areOpen, [true])
  })

  for (const [types, connections] of [
    [["pagehide", "pageshow"], 1],
    [["pagehide", "pagehide", "freeze", "freeze", "pageshow", "pageshow"], 2],
    [["pagehide", "freeze", "pageshow", "pagehide", "freeze", "pageshow"], 2],
  ] as const) {
    it(`leave a working socket after ${types.join(", ")}`, async () => {
      const {page, pull} = await dispatch([...types])
      const {peer} = await pull.receiveFrom()
      await receiveMany(pull, 11)
      await page.run(({kept}) => kept.push.send("last"))
      const last = await pull.receiveFrom()
      assert.equal(String(last.frames), "last")
      assert.equal(new Set([peer, last.peer]).size, connections)
    })
  }

  it("make no connection for a socket that was closed while the page was away", async () => {
    const page = await openPage()
    const pull = await page.server(Pull)
    const made = await page.run(({zmq, connected, onWebSocket}, endpoint) => {
      let made = 0
      onWebSocket(() => made++)
      dispatchEvent(new Event("pagehide"))
      connected(zmq.Push, endpoint).close()
      dispatchEvent(new Event("pageshow"))
      return made
    }, pull.lastEndpoint)
    assert.equal(made, 0)
  })
})
