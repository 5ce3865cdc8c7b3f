import {assert} from "chai"
import {counter} from "../simulator/services.js"
import {Dealer, Publisher, Router, ServiceError} from "../../src/index.js"
import {AS_CLIENT, AS_SERVER, CLIENT, numbers, open} from "../support/sockets.js"
import {openPage} from "./support/page.js"

const GUARDED = {...AS_SERVER, curveAuthenticator: [CLIENT.publicKey]}

describe("services in a page, under CURVE", () => {
  it("give each of many calls its own answer, in whatever order those come", async () => {
    const page = await openPage()
    const server = await page.server(Router, GUARDED)
    const held = []
    void server.serve(
      ([number], {peer}) =>
        new Promise(resolve => {
          if (held.unshift(() => resolve([number, peer.publicKey])) < 50) return
          for (const answer of held) answer()
        }),
    )
    const answers = await page.run(
      ({zmq, connected}, [endpoint, options, bodies]) => {
        const client = connected(zmq.Dealer, endpoint, options)
        return Promise.all(bodies.map(async body => (await client.request(body)).join()))
      },
      [server.lastEndpoint, AS_CLIENT, numbers(50)],
    )
    assert.deepEqual(
      answers,
      numbers(50).map(number => `${number},${CLIENT.publicKey}`),
    )
  })

  it("retry a call whose server restarts under it", async () => {
    const page = await openPage()
    const first = await page.server(Router, GUARDED)
    const endpoint = first.lastEndpoint
    const answer = page.run(
      async ({zmq, connected}, [endpoint, options]) =>
        String(await connected(zmq.Dealer, endpoint, options).request("a", {retries: 1})),
      [endpoint, AS_CLIENT],
    )
    await first.receive()
    await first.shutdown()
    const second = open(Router, {...GUARDED, webSocketOrigins: [page.origin]})
    await second.bind(endpoint)
    void second.serve(() => "the second")
    assert.equal(await answer, "the second")
  })

  it("get a ServiceError, and lose no call when their server drains", async () => {
    const page = await openPage()
    const first = await page.server(Router, GUARDED)
    const endpoint = first.lastEndpoint
    const outcomes = page.run(
      async ({zmq, connected}, [endpoint, options]) => {
        const client = connected(zmq.Dealer, endpoint, options)
        const error = await client.request("bad").catch(error => error)
        while (String(await client.request("a")) !== "the second");
        await client.drain()
        return [error instanceof zmq.ServiceError, error.code]
      },
      [endpoint, AS_CLIENT],
    )
    await new Promise<void>(resolve => {
      void first.serve(([body]) => {
        if (String(body) === "bad") throw new ServiceError("NO", "no")
        resolve()
        return "the first"
      })
    })
    await first.drain()
    const second = open(Router, {...GUARDED, webSocketOrigins: [page.origin]})
    await second.bind(endpoint)
    void second.serve(() => "the second")
    assert.deepEqual(await outcomes, [true, "NO"])
  })

  it("send a method, a header and a body, and read a stream beside one that has stalled", async () => {
    const page = await openPage()
    const server = await page.server(Router, GUARDED)
    const endless = counter({size: 65_536})
    void server.serve({
      endless: endless.generate,
      async *echo(_, {body, headers}) {
        for await (const [number] of body) yield `${headers.mark}${number}`
      },
    })
    const texts = await page.run(
      async ({zmq, connected}, [endpoint, options, body]) => {
        const client = connected(zmq.Dealer, endpoint, options)
        await client.stream("", {method: "endless"}).next()
        const call = {method: "echo", headers: {mark: "☃"}, deadline: Date.now() + 1e6, body}
        const texts = []
        for await (const frames of client.stream("", call)) texts.push(String(frames))
        return texts
      },
      [server.lastEndpoint, AS_CLIENT, numbers(3000)],
    )
    assert.deepEqual([texts, endless.made], [numbers(3000).map(number => `☃${number}`), 4])
  })

  it("fail a call at once when the key is denied", async () => {
    const page = await openPage()
    const server = await page.server(Router, {...GUARDED, curveAuthenticator: []})
    const {code, cause} = await page.run(
      ({zmq, connected, failureOf}, [endpoint, options]) =>
        failureOf(() => connected(zmq.Dealer, endpoint, options).request("a")),
      [server.lastEndpoint, AS_CLIENT],
    )
    assert.equal(code, "EAGAIN")
    assert.match(cause, /denied/)
  })

  it("serve Node's calls, until an abort", async () => {
    const page = await openPage()
    const caller = await page.server(Dealer, GUARDED)
    const served = page.run(
      ({zmq, connected}, [endpoint, options]) => {
        const stop = new AbortController()
        return connected(zmq.Reply, endpoint, options).serve(
          ([name]) => (stop.abort(), `hello, ${name}`),
          {signal: stop.signal},
        )
      },
      [caller.lastEndpoint, AS_CLIENT],
    )
    assert.equal(String(await caller.request("Node")), "hello, Node")
    await served
  })

  it("consume the newest of each topic", async () => {
    const page = await openPage()
    const publisher = await page.server(Publisher, GUARDED)
    const consumed = page.run(
      async ({zmq, connected}, [endpoint, options]) => {
        const subscriber = connected(zmq.Subscriber, endpoint, {...options, conflate: "topic"})
        subscriber.subscribe()
        while (subscriber.stats.dropped < 18) await new Promise(requestAnimationFrame)
        const seen = []
        await subscriber.consume(frames => seen.push(frames.join()) === 2 && subscriber.close())
        return seen
      },
      [publisher.lastEndpoint, AS_CLIENT],
    )
    await publisher.waitForSubscriber("")
    for (const round of numbers(10)) for (const topic of "ab") await publisher.send([topic, round])
    assert.deepEqual(await consumed, ["a,9", "b,9"])
  })
})
