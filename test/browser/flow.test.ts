import {assert} from "chai"
import {EventEmitter, once} from "node:events"
import {createServer} from "node:http"
import * as net from "node:net"
import {WebSocketServer} from "ws"
import {Pull, Push} from "../../src/index.js"
import {onHeldClock} from "../simulator/simulate.js"
import {afterTest} from "../support/cleanup.js"
import {HELD_BEAT, outlastHeartbeats} from "../support/patience.js"
import {AS_CLIENT, MiB, nextEvent, numbers, receiveText, SECURITY} from "../support/sockets.js"
import {reasonOf, withoutCredit} from "../support/websocket.js"
import {BROWSER} from "./support/browser.js"
import {openPage} from "./support/page.js"
import {serve} from "./support/site.js"

const BODY = Buffer.alloc(64 * 1024)

/** A WebSocket server that says no more than the test has it say. */
async function mockServer(onConnection: (peer: any) => void): Promise<string> {
  const server = createServer()
  const upgrader = new WebSocketServer({server, handleProtocols: offered => [...offered].pop()})
  upgrader.on("connection", onConnection)
  afterTest(() => upgrader.clients.forEach(peer => peer.terminate()))
  return `ws://127.0.0.1:${(await serve({}, {server})).port}`
}

/** Sends until the socket closes. */
function flood(push: Push, message: (count: number) => any): void {
  void (async () => {
    for (let count = 0; ; count++) await push.send(message(count))
  })().catch(() => undefined)
}

describe("a page that does not read, with a server that knows no credit", () => {
  for (const [maxPeerMemory, bound] of [
    [-1, 32 * MiB],
    [MiB, MiB],
  ]) {
    it(`holds ${bound / MiB} MiB beyond its queue, reports the loss, and recovers`, async () => {
      const page = await openPage()
      const push = await page.server(Push, {sendHighWaterMark: 4})
      const warning = page.warning("PUREZMQ_PAGE_TOO_SLOW")
      await page.run(
        ({zmq, connected, nextEvent, kept}, [endpoint, maxPeerMemory]) => {
          kept.pull = connected(zmq.Pull, endpoint, {receiveHighWaterMark: 4, maxPeerMemory})
          kept.lost = nextEvent(kept.pull, "disconnect")
        },
        [(await withoutCredit(push)).lastEndpoint, maxPeerMemory],
      )
      flood(push, count => [count, BODY])
      assert.include(await warning, `${bound} bytes`)

      const {held, error} = await page.run(async ({kept, described}) => {
        const {frames, peer} = await kept.pull.receiveFrom()
        const held = [String(frames[0])]
        // It ends with the first message of the next connection.
        for (let next; (next = await kept.pull.receiveFrom()).peer === peer;)
          held.push(String(next.frames[0]))
        return {held, error: described((await kept.lost).error)}
      })
      assert.deepEqual(held, numbers(held.length))
      assert.closeTo(held.length, bound / BODY.length, 12)
      assert.equal(error.code, "ENOBUFS")
    })
  }

  it("is bounded under a flood of empty messages too", async () => {
    const page = await openPage()
    const push = await page.server(Push)
    const warning = page.warning("PUREZMQ_PAGE_TOO_SLOW")
    await page.run(
      ({zmq, connected}, to) => void connected(zmq.Pull, to, {maxPeerMemory: 64 * 1024}),
      (await withoutCredit(push)).lastEndpoint,
    )
    flood(push, () => "")
    await warning
  })

  it("keeps its connection and the newest message with conflate", async () => {
    const page = await openPage()
    const push = await page.server(Push)
    const result = page.run(
      async ({zmq, connected}, endpoint) => {
        const pull = connected(zmq.Pull, endpoint, {conflate: true, maxPeerMemory: 1024 ** 2})
        let connections = 0
        pull.events.on("handshake", () => connections++)
        await new Promise(resolve => pull.events.on("disconnect", resolve))
        return [String(await pull.receive()), connections]
      },
      (await withoutCredit(push)).lastEndpoint,
    )
    for (let i = 0; i < 100; i++) await push.send(BODY)
    await push.send("newest")
    await push.shutdown()
    assert.deepEqual(await result, ["newest", 1])
  })
})

describe("a page that does read", () => {
  it("loses nothing of a burst that is many times what it would hold", async () => {
    const page = await openPage()
    const push = await page.server(Push)
    const received = page.run(async ({zmq, connected}, endpoint) => {
      const pull = connected(zmq.Pull, endpoint, {maxPeerMemory: 2 * 1024 ** 2})
      const received = []
      while (received.at(-1) !== "159") received.push(String((await pull.receive())[0]))
      return received
    }, push.lastEndpoint)
    for (const number of numbers(160)) await push.send([number, BODY])
    assert.deepEqual(await received, numbers(160))
  })

  it("applies maxMessageSize", async () => {
    const page = await openPage()
    const push = await page.server(Push)
    const error = page.run(async ({zmq, connected, nextEvent, described}, endpoint) => {
      const pull = connected(zmq.Pull, endpoint, {maxMessageSize: 1000})
      return described((await nextEvent(pull, "disconnect")).error)
    }, push.lastEndpoint)
    await push.send(BODY)
    assert.include((await error).cause, "size limit exceeded")
  })
})

describe("a page that sends", () => {
  it("is pushed back by a server that does not read, and loses nothing", async () => {
    const page = await openPage()
    const pull = await page.server(Pull, {receiveHighWaterMark: 2})
    const sent = await page.run(async ({zmq, connected, nextEvent, kept}, endpoint) => {
      kept.push = connected(zmq.Push, endpoint, {sendHighWaterMark: 2, sendTimeout: 300})
      await nextEvent(kept.push, "handshake")
      let sent = 0
      try {
        for (; sent < 1000; sent++) await kept.push.send([sent, new Uint8Array(256 * 1024)])
      } catch (error) {
        if (error.code !== "EAGAIN") throw error
      }
      return sent
    }, pull.lastEndpoint)
    assert.isBelow(sent, 200)
    for (const number of numbers(sent)) assert.equal(String((await pull.receive())[0]), number)
    assert.equal(await page.run(({kept}) => kept.push.stats.dropped), 0)
  })

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
    it(`lingers under ${mechanism} until all that it queued before closing is out`, async () => {
      const page = await openPage()
      const pull = await page.server(Pull, {...asServer, receiveHighWaterMark: 2})
      const closed = page.run(
        async ({zmq, connected}, [endpoint, options]) => {
          const push = connected(zmq.Push, endpoint, options)
          for (let i = 0; i < 100; i++) await push.send([i, new Uint8Array(64 * 1024)])
          await push.shutdown()
        },
        [pull.lastEndpoint, asClient],
      )
      for (const number of numbers(100)) assert.equal(String((await pull.receive())[0]), number)
      await closed
    })
  }

  it("drops and counts what is left when linger ends", async () => {
    const page = await openPage()
    const endpoint = await mockServer(peer => peer.pause())
    const outcome = await page.run(async ({zmq, connected, failureOf}, endpoint) => {
      const push = connected(zmq.Push, endpoint, {linger: 50})
      for (let i = 0; i < 5; i++) await push.send(i)
      const {code} = await failureOf(() => push.shutdown())
      return [code, push.stats.dropped]
    }, endpoint)
    assert.deepEqual(outcome, ["EAGAIN", 5])
  })

  // Firefox does not wait for the server to finish closing, so a test cannot hold it in that state.
  if (BROWSER !== "chromium") return

  it("counts what it sends on a connection that the server has begun to close", async () => {
    const page = await openPage()
    let server
    const endpoint = await mockServer(peer => (server = peer).send(Buffer.of(0)))
    await page.run(async ({zmq, connected, nextEvent, onWebSocket, kept}, endpoint) => {
      onWebSocket(webSocket => (kept.webSocket = webSocket))
      kept.push = connected(zmq.Push, endpoint, {reconnectInterval: -1})
      await nextEvent(kept.push, "handshake")
      kept.lost = nextEvent(kept.push, "disconnect")
    }, endpoint)
    // It never reads the page's answer, so the closing does not end.
    server.pause()
    server.close()
    await page.run(async ({kept}) => {
      while (kept.webSocket.readyState === WebSocket.OPEN) await new Promise(requestAnimationFrame)
      await kept.push.send("too late")
    })
    server.terminate()
    assert.equal(await page.run(({kept}) => kept.lost.then(() => kept.push.stats.dropped)), 1)
  })
})

describe("heartbeats", () => {
  /** A Dealer in a page and one in Node, joined through a relay. Both clocks are held. */
  async function joined(inNode, inPage) {
    const [page, held] = [await openPage(), await onHeldClock()]
    const server = await page.server(held.zmq.Dealer, inNode)
    const relay = await relayTo(server.lastEndpoint)
    const lostInNode = nextEvent(server, "disconnect")
    await page.run(
      async ({zmq, connected, holdClock, nextEvent, onWebSocket, kept}, [endpoint, options]) => {
        kept.advance = holdClock()
        onWebSocket(wire => (kept.wire = wire))
        kept.client = connected(zmq.Dealer, endpoint, {...options, reconnectInterval: -1})
        kept.lost = nextEvent(kept.client, "disconnect")
        await nextEvent(kept.client, "handshake")
      },
      [relay.endpoint, inPage],
    )
    await server.waitForPeers()
    return {
      page,
      server,
      relay,
      lostInNode,
      advanceNode: held.advance,
      advance: ms =>
        Promise.all([page.run(({kept}, ms) => kept.advance(ms), ms), held.advance(ms)]),
      /** Resolves at the next WebSocket message. The page takes calls in order, so it misses none. */
      pageHears: () =>
        page.run(
          ({kept}) =>
            new Promise(resolve =>
              kept.wire.addEventListener("message", () => resolve(0), {once: true}),
            ),
        ),
    }
  }

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
    it(`from a page are answered by Node under ${mechanism}`, async () => {
      const {page, server, advance, pageHears} = await joined(asServer, {...asClient, ...HELD_BEAT})
      await outlastHeartbeats(advance, pageHears)
      await page.run(({kept}) => kept.client.send("still here"))
      assert.deepEqual(await receiveText(server), ["still here"])
    })
  }

  it("from Node are answered even while the page computes", async () => {
    const {page, server, relay, advanceNode} = await joined(HELD_BEAT, {})
    const gate = createServer()
    await once(gate.listen(0, "127.0.0.1"), "listening")
    afterTest(() => gate.close().closeAllConnections())
    const working = page.run(
      async ({kept}, url) => {
        // This blocks the page's thread until the test answers it.
        const request = new XMLHttpRequest()
        request.open("GET", url, false)
        request.send()
        await kept.client.send("still here")
      },
      `http://127.0.0.1:${(gate.address() as net.AddressInfo).port}`,
    )
    const [, response] = await once(gate, "request")
    await outlastHeartbeats(advanceNode, () => relay.next("page"))
    response.setHeader("Access-Control-Allow-Origin", "*").end()
    await working
    assert.deepEqual(await receiveText(server), ["still here"])
  })

  for (const [pinger, sender] of [
    ["page", "Node"],
    ["page", "page"],
    ["Node", "Node"],
    ["Node", "page"],
  ])
    it(`from ${pinger} outlast a long frame from ${sender} on a slow link`, async () => {
      const heartbeats = side => side === pinger && HELD_BEAT
      const {page, server, relay, advance, pageHears} = await joined(
        {...SECURITY.CURVE[0], ...heartbeats("Node")},
        {...AS_CLIENT, ...heartbeats("page")},
      )
      const frame = Buffer.from(Array.from({length: MiB}, (_, i) => i % 251))
      relay.limit(sender)
      if (sender === "Node") await server.send(frame)
      else
        await page.run(({kept}) =>
          kept.client.send(Uint8Array.from({length: 2 ** 20}, (_, i) => i % 251)),
        )
      // The frame is still on its way after all of these steps.
      await outlastHeartbeats(
        ms => advance(ms).then(() => relay.allow(sender, 48 * 1024)),
        pinger === "page" ? pageHears : () => relay.next("page"),
      )
      relay.allow(sender, Infinity)
      if (sender === "page") {
        assert.isTrue(frame.equals((await server.receive())[0]))
        await server.send(frame)
      }
      const isWhole = await page.run(async ({kept}) => {
        const [frame] = await kept.client.receive()
        return frame.length === 2 ** 20 && frame.every((byte, i) => byte === i % 251)
      })
      assert.isTrue(isWhole)
      assert.lengthOf(server.peers, 1)
    })

  it("show each side that the other has gone silent", async () => {
    const {page, relay, advance, lostInNode} = await joined(
      {...SECURITY.CURVE[0], ...HELD_BEAT},
      {...AS_CLIENT, ...HELD_BEAT},
    )
    relay.limit("page")
    relay.limit("Node")
    const losses = Promise.all([
      page.run(async ({kept, described}) => described((await kept.lost).error).cause),
      lostInNode.then(reasonOf),
    ])
    let reasons
    while (!reasons) reasons = await Promise.race([losses, advance(100).then(() => undefined)])
    for (const reason of reasons) assert.include(reason, "heartbeat timed out")
  })
})

/**
 * Passes on the bytes of one connection. From a side that is limited, it takes in all that it is
 * given, as the buffers along a real path do, and passes on only what the test allows.
 */
async function relayTo(endpoint: string) {
  const url = new URL(endpoint)
  const port = Number(url.port)
  const ends: Record<string, net.Socket> = {}
  const allowed = {page: Infinity, Node: Infinity}
  const waiting = {page: Buffer.alloc(0), Node: Buffer.alloc(0)}
  const traffic = new EventEmitter()
  const pass = side => {
    const part = waiting[side].subarray(0, allowed[side])
    if (part.length === 0) return
    waiting[side] = waiting[side].subarray(part.length)
    allowed[side] -= part.length
    ends[side === "page" ? "Node" : "page"].write(part, () => traffic.emit(side))
  }
  const relay = net.createServer(page => {
    Object.assign(ends, {page, Node: net.connect(port, url.hostname)})
    for (const [side, end] of Object.entries(ends))
      end
        .setNoDelay(true)
        .on("error", () => undefined)
        .on("data", chunk => {
          waiting[side] = Buffer.concat([waiting[side], chunk])
          pass(side)
        })
  })
  await once(relay.listen(0, "127.0.0.1"), "listening")
  afterTest(() => {
    relay.close()
    for (const end of Object.values(ends)) end.destroy()
  })
  url.port = String((relay.address() as net.AddressInfo).port)
  return {
    endpoint: url.href,
    /** Resolves when more bytes from that side have been passed on. */
    next: side => once(traffic, side),
    limit: side => void (allowed[side] = 0),
    allow(side, size) {
      allowed[side] += size
      pass(side)
    },
  }
}
