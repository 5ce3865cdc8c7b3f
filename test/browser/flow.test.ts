import {assert} from "chai"
import {once} from "node:events"
import {createServer} from "node:http"
import * as net from "node:net"
import {Transform} from "node:stream"
import {setTimeout as delay} from "node:timers/promises"
import {WebSocketServer} from "ws"
import {Dealer, Pull, Push} from "../../src/index.js"
import {afterTest} from "../support/cleanup.js"
import {withEnoughTime} from "../support/patience.js"
import {AS_CLIENT, MiB, nextEvent, numbers, receiveText, SECURITY} from "../support/sockets.js"
import {withoutCredit} from "../support/websocket.js"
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
    const dropped = await page.run(async ({zmq, connected}, endpoint) => {
      const push = connected(zmq.Push, endpoint, {linger: 50})
      for (let i = 0; i < 5; i++) await push.send(i)
      await push.shutdown()
      return push.stats.dropped
    }, endpoint)
    assert.equal(dropped, 5)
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
  const BRISK = {heartbeatInterval: 20, heartbeatTimeout: 500}

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
    it(`from a page are answered by Node under ${mechanism}`, () =>
      withEnoughTime(500, async heartbeatTimeout => {
        const page = await openPage()
        const server = await page.server(Dealer, asServer)
        const lost = nextEvent(server, "disconnect").then(() => "lost")
        // Enough answers to outlast the timeout.
        const answers = (1.6 * heartbeatTimeout) / BRISK.heartbeatInterval
        const isAnswered = await page.run(
          ({zmq, connected, nextEvent, onWebSocket, kept}, [endpoint, options, missing]) =>
            new Promise(resolve => {
              onWebSocket(wire =>
                wire.addEventListener("message", () => --missing < 0 && resolve(true)),
              )
              kept.client = connected(zmq.Dealer, endpoint, {...options, reconnectInterval: -1})
              nextEvent(kept.client, "disconnect").then(() => resolve(false))
            }),
          [server.lastEndpoint, {...asClient, ...BRISK, heartbeatTimeout}, answers],
        )
        if (!isAnswered) return false
        await page.run(({kept}) => void kept.client.send("still here"))
        return String(await Promise.race([lost, receiveText(server)])) === "still here"
      }))
  }

  it("from Node are answered even while the page computes", () =>
    withEnoughTime(500, async heartbeatTimeout => {
      const page = await openPage()
      const server = await page.server(Dealer, {...BRISK, heartbeatTimeout})
      const lost = nextEvent(server, "disconnect").then(() => "lost")
      await page.run(
        async ({zmq, connected, nextEvent}, [endpoint, work]) => {
          const client = connected(zmq.Dealer, endpoint)
          await nextEvent(client, "handshake")
          for (const end = performance.now() + work; performance.now() < end;);
          await client.send("still here")
        },
        [server.lastEndpoint, heartbeatTimeout + 700],
      )
      return String(await Promise.race([lost, receiveText(server)])) === "still here"
    }))

  for (const [pinger, sender] of [
    ["page", "Node"],
    ["page", "page"],
    ["Node", "Node"],
    ["Node", "page"],
  ])
    it(`from ${pinger} outlast a long frame from ${sender} on a slow link`, () =>
      withEnoughTime(500, async heartbeatTimeout => {
        const page = await openPage()
        const heartbeats = side => (side === pinger ? {...BRISK, heartbeatTimeout} : {})
        const server = await page.server(Dealer, {...SECURITY.CURVE[0], ...heartbeats("Node")})
        const lost = nextEvent(server, "disconnect").then(() => false)
        const frame = Buffer.from(Array.from({length: MiB}, (_, i) => i % 251))
        const relay = await relayTo(server.lastEndpoint, (3 * heartbeatTimeout) / MiB)
        if (sender === "Node") void server.send(frame)
        const inPage = page.run(
          async ({zmq, connected, nextEvent}, [endpoint, options, sends]) => {
            const client = connected(zmq.Dealer, endpoint, {...options, reconnectInterval: -1})
            const lost = nextEvent(client, "disconnect").then(() => false)
            if (sends) await client.send(Uint8Array.from({length: 2 ** 20}, (_, i) => i % 251))
            const isWhole = ([frame]) =>
              frame.length === (sends ? 0 : 2 ** 20) && frame.every((byte, i) => byte === i % 251)
            return Promise.race([lost, client.receive().then(isWhole)])
          },
          [relay.endpoint, {...AS_CLIENT, ...heartbeats("page")}, sender === "page"],
        )
        if (sender === "page") {
          const received = await Promise.race([lost, server.receive()])
          if (received && frame.equals(received[0])) await server.send("")
        }
        return (await inPage) && server.peers.length === 1
      }))

  it("show each side that the other has gone silent", async () => {
    const page = await openPage()
    const server = await page.server(Dealer, {...SECURITY.CURVE[0], ...BRISK})
    const relay = await relayTo(server.lastEndpoint)
    await page.run(
      async ({zmq, connected, nextEvent, kept}, [endpoint, options]) => {
        const client = connected(zmq.Dealer, endpoint, options)
        await nextEvent(client, "handshake")
        kept.lost = nextEvent(client, "disconnect")
      },
      [relay.endpoint, {...AS_CLIENT, ...BRISK}],
    )
    const lost = nextEvent(server, "disconnect")
    relay.cut()
    const inPage = await page.run(async ({kept, described}) => described((await kept.lost).error))
    assert.include(inPage.cause, "heartbeat timed out")
    assert.include((await lost).error.cause.message, "heartbeat timed out")
  })
})

/** Passes bytes on until it is cut, and then is as silent as a pulled cable. */
async function relayTo(endpoint: string, millisecondsPerByte = 0) {
  const url = new URL(endpoint)
  const port = Number(url.port)
  const ends: net.Socket[] = []
  const relay = net.createServer(near => {
    const far = net.connect(port, url.hostname)
    for (const end of [near, far]) ends.push(end.on("error", () => undefined))
    if (millisecondsPerByte === 0) near.pipe(far).pipe(near)
    else
      for (const [from, to] of [
        [near, far],
        [far, near],
      ])
        from.pipe(slowLink(millisecondsPerByte)).pipe(to)
  })
  await once(relay.listen(0, "127.0.0.1"), "listening")
  afterTest(() => {
    relay.close()
    for (const end of ends) end.destroy()
  })
  url.port = String((relay.address() as net.AddressInfo).port)
  return {endpoint: url.href, cut: () => ends.forEach(end => end.unpipe())}
}

/** Takes in all that it is given, as the buffers along a real path do, and passes it on slowly. */
function slowLink(millisecondsPerByte: number): Transform {
  return new Transform({
    writableHighWaterMark: 16 * MiB,
    async transform(chunk, _, done) {
      for (let at = 0; at < chunk.length; at += 8192) {
        const part = chunk.subarray(at, at + 8192)
        await delay(part.length * millisecondsPerByte)
        this.push(part)
      }
      done()
    },
  })
}
