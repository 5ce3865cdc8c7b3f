import {assert} from "chai"
import {createServer} from "node:https"
import {setTimeout as delay} from "node:timers/promises"
import {Context, Dealer, Push, Router} from "../../src/index.js"
import {fill, numbered, receiveNumbered} from "../support/back-pressure.js"
import {
  AS_CLIENT,
  AS_SERVER,
  connected,
  MiB,
  numbers,
  open,
  receiveText,
  until,
} from "../support/sockets.js"
import {MECHANISMS, upgradeServer} from "../support/websocket.js"
import {TLS} from "../support/x509.js"
import {openPage} from "./support/page.js"

const SIZE = 20_000
const SMALL = {receiveHighWaterMark: 4, maxPeerMemory: 100_000}

/** The page's one connection, which it reads only when the test says so. */
function connectIn(page, type: string, endpoint: string, options = {}) {
  return page.run(
    async ({zmq, connected, nextEvent, kept}, [type, endpoint, options]) => {
      kept.socket = connected(zmq[type], endpoint, {...options, reconnectInterval: -1})
      await nextEvent(kept.socket, "handshake")
    },
    [type, endpoint, options],
  )
}

async function assertReceives(page, count: number) {
  const received = await page.run(async ({kept}, count) => {
    const received = []
    while (received.length < count) received.push(String(await kept.socket.receive()).trim())
    return received
  }, count)
  assert.deepEqual(received, numbers(count))
}

async function assertHeldBack(page, push, most: number) {
  const held = await fill(push, SIZE)
  assert.isAtMost(held, most)
  const received = assertReceives(page, most + 100)
  for (const number of numbers(most + 100).slice(held)) await push.send(numbered(number, SIZE))
  await received
  assert.equal(push.stats.dropped, 0)
}

describe("a page whose routing id is taken", () => {
  it("is turned away before it can send, and loses nothing", async () => {
    const [page, router] = [await openPage(), open(Router, {webSocketOrigins: "*"})]
    await router.bind("ws://127.0.0.1:*/")
    const first = connected(Dealer, router, {routingId: "tab"})
    await router.waitForPeers()
    await page.run(async ({zmq, connected}, endpoint) => {
      const dealer = connected(zmq.Dealer, endpoint, {routingId: "tab"})
      await dealer.send("kept")
      void dealer.receive().catch(() => undefined)
    }, router.lastEndpoint)
    await until(() => router.stats.handshakeFailures > 0)
    first.close()
    assert.deepEqual(await receiveText(router), ["tab", "kept"])
  })
})

describe("a page that does not read holds its server back", () => {
  it("after 32 MiB by default", async () => {
    const page = await openPage()
    const push = await page.server(Push, {sendHighWaterMark: 4})
    await connectIn(page, "Pull", push.lastEndpoint, {receiveHighWaterMark: 4})
    await assertHeldBack(page, push, Math.ceil((32 * MiB) / SIZE) + 30)
  })

  for (const [mechanism, [asServer, asClient]] of Object.entries(MECHANISMS))
    for (const way of ["ws", "wss", "background", "server", "handleUpgrade"])
      it(`within maxPeerMemory: ${mechanism}, ${way}`, async () => {
        const server = way === "server" ? createServer(TLS) : undefined
        const page = await openPage({server})
        const push = open(Push, {
          ...asServer,
          ...(way === "wss" && {tls: TLS}),
          ...(way === "background" && {context: new Context({background: true})}),
          webSocketOrigins: [page.origin],
          sendHighWaterMark: 4,
        })
        let site = push
        if (way === "handleUpgrade") site = await upgradeServer(push.handleUpgrade.bind(push))
        else if (server) await push.bind("wss://*/zmq", {server})
        else await push.bind(`${way === "wss" ? way : "ws"}://127.0.0.1:*/zmq`)
        await connectIn(page, "Pull", site.lastEndpoint, {...asClient, ...SMALL})
        await assertHeldBack(page, push, 40)
      })

  it("under a flood of empty messages, with the least memory", async () => {
    const page = await openPage()
    const push = await page.server(Push, {sendHighWaterMark: 0})
    await connectIn(page, "Pull", push.lastEndpoint, {maxPeerMemory: 1000})
    for (let i = 0; i < 1000; i++) await push.send("")
    await page.run(async ({kept}) => {
      for (let i = 0; i < 1000; i++) await kept.socket.receive()
    })
  })

  it("and gets the tail of one that closes meanwhile", async () => {
    const page = await openPage()
    const push = await page.server(Push, AS_SERVER)
    await connectIn(page, "Pull", push.lastEndpoint, {...AS_CLIENT, ...SMALL})
    for (const number of numbers(300)) await push.send(numbered(number, SIZE))
    const closed = push.shutdown()
    await assertReceives(page, 300)
    await closed
  })
})

describe("a page and its server", () => {
  it("pass a message larger than the window, each way", async () => {
    const page = await openPage()
    const dealer = await page.server(Dealer)
    await connectIn(page, "Dealer", dealer.lastEndpoint)
    const frames = [Buffer.alloc(34 * MiB, "abc"), Buffer.from("end")]
    await dealer.send(frames)
    await page.run(async ({kept}) => kept.socket.send(await kept.socket.receive()))
    assert.isTrue(Buffer.concat(await dealer.receive()).equals(Buffer.concat(frames)))
  })

  it("do not deadlock when the server answers each message before it reads the next", async () => {
    const page = await openPage()
    const dealer = await page.server(Dealer, {...SMALL, sendHighWaterMark: 1})
    void (async () => {
      for await (const [request] of dealer) await dealer.send(numbered(String(request), SIZE))
    })().catch(() => undefined)
    await connectIn(page, "Dealer", dealer.lastEndpoint, SMALL)
    await page.run(async ({kept}) => {
      for (let i = 0; i < 500; i++) await kept.socket.send(String(i))
    })
    await assertReceives(page, 500)
  })

  for (const held of ["the page", "the server", "both"])
    it(`keep their heartbeats alive while credit holds back ${held}`, async () => {
      const beats = {heartbeatInterval: 50, heartbeatTimeout: 2500, heartbeatTimeToLive: 2500}
      const [fromPage, fromServer] = [held === "the server" ? 0 : 50, held === "the page" ? 0 : 50]
      const page = await openPage()
      const dealer = await page.server(Dealer, {...AS_SERVER, ...SMALL, ...beats})
      await connectIn(page, "Dealer", dealer.lastEndpoint, {...AS_CLIENT, ...SMALL, ...beats})
      await page.run(
        async ({kept}, [count, size]) => {
          for (let i = 0; i < count; i++) await kept.socket.send(String(i).padEnd(size))
        },
        [fromPage, SIZE],
      )
      for (const number of numbers(fromServer)) await dealer.send(numbered(number, SIZE))
      // Being held for longer than the timeout is what is under test.
      await delay(beats.heartbeatTimeout + 500)
      assert.lengthOf(dealer.peers, 1)
      await Promise.all([assertReceives(page, fromServer), receiveNumbered(dealer, fromPage)])
    })
})
