import {assert} from "chai"
import {createHash, randomBytes} from "node:crypto"
import * as libzmq from "zeromq"
import {Publisher, Pull, Reply, Router, XPublisher} from "../../src/index.js"
import {
  AS_CLIENT,
  AS_SERVER,
  CLIENT,
  echo,
  MiB,
  nextEvent,
  numbers,
  open,
  receiveMany,
  receiveText,
} from "../support/sockets.js"
import {openPage} from "./support/page.js"

const MECHANISMS = {
  NULL: [{}, {}],
  PLAIN: [
    {plainServer: true, plainAuthenticator: (user, word) => user === "zoë" && word === "sésame"},
    {plainUsername: "zoë", plainPassword: "sésame"},
  ],
  CURVE: [{...AS_SERVER, curveAuthenticator: [CLIENT.publicKey]}, AS_CLIENT],
}

for (const [mechanism, [asServer, asClient]] of Object.entries(MECHANISMS)) {
  describe(`a page and Node under ${mechanism}`, () => {
    it("exchange a request and a reply", async () => {
      const page = await openPage()
      const server = await page.server(Reply, asServer)
      const answer = page.run(
        async ({zmq, connected, receiveText}, [endpoint, options]) => {
          const client = connected(zmq.Request, endpoint, options)
          await client.send(["héllo", "", Uint8Array.of(33)])
          return receiveText(client)
        },
        [server.lastEndpoint, asClient],
      )
      const {frames, peer} = await server.receiveFrom()
      assert.deepEqual(frames.map(String), ["héllo", "", "!"])
      assert.equal(
        peer.publicKey ?? undefined,
        mechanism === "CURVE" ? CLIENT.publicKey : undefined,
      )
      await server.send(["wörld", ""])
      assert.deepEqual(await answer, ["wörld", ""])
    })

    it("subscribe, publish and unsubscribe", async () => {
      const page = await openPage()
      const publisher = await page.server(XPublisher, asServer)
      const received = page.run(
        async ({zmq, connected, receiveText}, [endpoint, options]) => {
          const subscriber = connected(zmq.Subscriber, endpoint, options)
          subscriber.subscribe("wanted")
          const bodies = []
          while (bodies.length < 500) bodies.push((await receiveText(subscriber))[1])
          subscriber.unsubscribe("wanted")
          return bodies
        },
        [publisher.lastEndpoint, asClient],
      )
      assert.deepEqual(await receiveText(publisher), ["\x01wanted"])
      for (const number of numbers(500)) {
        await publisher.send(["other", number])
        await publisher.send(["wanted", number])
      }
      assert.deepEqual(await received, numbers(500))
      assert.deepEqual(await receiveText(publisher), ["\x00wanted"])
    })

    if (mechanism === "PLAIN") return

    it("pass 16 MiB each way", async () => {
      const page = await openPage()
      const server = await page.server(Router, asServer)
      const digest = page.run(
        async ({zmq, connected}, [endpoint, options]) => {
          const client = connected(zmq.Dealer, endpoint, options)
          await client.send("ready")
          const [frame] = await client.receive()
          await client.send(frame)
          return [...new Uint8Array(await crypto.subtle.digest("SHA-256", frame))]
        },
        [server.lastEndpoint, asClient],
      )
      const large = randomBytes(16 * MiB)
      const [id] = await server.receive()
      await server.send([id, large])
      assert.isTrue(large.equals((await server.receive())[1]))
      assert.deepEqual(await digest, [...createHash("sha256").update(large).digest()])
    })

    it("carry on after the server restarts, with what was queued and subscribed", async () => {
      const page = await openPage()
      const first = [await page.server(Pull, asServer), await page.server(XPublisher, asServer)]
      const endpoints = first.map(socket => socket.lastEndpoint)
      await page.run(
        async ({zmq, connected, nextEvent, kept}, [endpoints, options]) => {
          kept.push = connected(zmq.Push, endpoints[0], options)
          kept.subscriber = connected(zmq.Subscriber, endpoints[1], options)
          kept.subscriber.subscribe("news")
          kept.lost = nextEvent(kept.push, "disconnect")
          await kept.push.send("before")
        },
        [endpoints, asClient],
      )
      assert.deepEqual(await Promise.all(first.map(receiveText)), [["before"], ["\x01news"]])
      await Promise.all(first.map(socket => socket.shutdown()))
      await page.run(({kept}) => kept.lost.then(() => kept.push.send("meanwhile")))

      const pull = await page.server(Pull, asServer, endpoints[0])
      const publisher = await page.server(XPublisher, asServer, endpoints[1])
      assert.deepEqual(await receiveText(pull), ["meanwhile"])
      assert.deepEqual(await receiveText(publisher), ["\x01news"])
      await publisher.send("news again")
      const news = await page.run(({kept, receiveText}) => receiveText(kept.subscriber))
      assert.deepEqual(news, ["news again"])
    })
  })
}

describe("a page and libzmq, in plain ZWS2.0", () => {
  async function theirs(Type) {
    const socket = open(Type)
    await socket.bind("ws://127.0.0.1:*/zmq")
    return socket
  }

  it("exchange a request and a reply", async () => {
    const [page, server] = [await openPage(), await theirs(libzmq.Reply)]
    void echo(server)
    const answer = await page.run(async ({zmq, connected, receiveText}, endpoint) => {
      const client = connected(zmq.Request, endpoint)
      await client.send(["hello", "", "x".repeat(60_000)])
      return receiveText(client)
    }, server.lastEndpoint)
    assert.deepEqual(answer, ["hello", "", "x".repeat(60_000)])
  })

  it("pass the page's routing id, and a burst in order", async () => {
    const [page, server] = [await openPage(), await theirs(libzmq.Router)]
    await page.run(async ({zmq, connected}, endpoint) => {
      const client = connected(zmq.Dealer, endpoint, {routingId: "page"})
      for (let i = 0; i <= 200; i++) await client.send(i)
    }, server.lastEndpoint)
    assert.deepEqual(await receiveMany(server, 200), numbers(200))
    assert.deepEqual(await receiveText(server), ["page", "200"])
  })

  it("subscribe and publish a message of 16 MiB", async () => {
    const [page, publisher] = [await openPage(), await theirs(libzmq.XPublisher)]
    const sizes = page.run(async ({zmq, connected}, endpoint) => {
      const subscriber = connected(zmq.Subscriber, endpoint)
      subscriber.subscribe("wanted")
      return (await subscriber.receive()).map(frame => frame.length)
    }, publisher.lastEndpoint)
    assert.deepEqual(await receiveText(publisher), ["\x01wanted"])
    await publisher.send("other")
    await publisher.send(["wanted", Buffer.alloc(16 * MiB)])
    assert.deepEqual(await sizes, [6, 16 * MiB])
  })
})

describe("inproc in a page", () => {
  it("joins every pair of socket types", async () => {
    const page = await openPage()
    const received = await page.run(async ({zmq, connected, receiveText}) => {
      const pairs = [
        "Pair Pair",
        "Pull Push",
        "Reply Request",
        "Router Dealer",
        "Subscriber Publisher",
      ]
      const bodies = []
      for (const pair of pairs) {
        const [Receiver, Sender] = pair.split(" ").map(name => zmq[name])
        const receiver = new Receiver()
        receiver.subscribe?.()
        await receiver.bind(`inproc://${pair}`)
        const sender = connected(Sender, `inproc://${pair}`)
        await sender.send(Uint8Array.of(104, 105))
        bodies.push((await receiveText(receiver)).pop())
      }
      return bodies
    })
    assert.deepEqual(received, Array(5).fill("hi"))
  })

  it("shares one connection among several subscribers through a Proxy", async () => {
    const page = await openPage()
    const publisher = await page.server(XPublisher)
    const received = page.run(async ({zmq, connected, receiveText}, endpoint) => {
      const proxy = new zmq.Proxy(connected(zmq.XSubscriber, endpoint), new zmq.XPublisher())
      await proxy.backEnd.bind("inproc://feed")
      void proxy.run()
      return Promise.all(
        ["a", "b"].map(topic => {
          const subscriber = connected(zmq.Subscriber, "inproc://feed")
          subscriber.subscribe(topic)
          return receiveText(subscriber)
        }),
      )
    }, publisher.lastEndpoint)
    assert.sameMembers(await receiveMany(publisher, 2), ["\x01a", "\x01b"])
    for (const message of ["b1", "a1"]) await publisher.send(message)
    assert.deepEqual(await received, [["a1"], ["b1"]])
  })
})

describe("a web worker", () => {
  it("connects under CURVE as a page does", async () => {
    const page = await openPage()
    const publisher = await page.server(Publisher, AS_SERVER)
    const handshake = nextEvent(publisher, "handshake")
    const source = `
      import {zmq, connected} from "${page.origin}/kit.js"
      connected(zmq.Subscriber, "${publisher.lastEndpoint}", ${JSON.stringify(AS_CLIENT)})`
    await page.run(({kept}, source) => {
      const script = URL.createObjectURL(new Blob([source], {type: "text/javascript"}))
      kept.worker = new Worker(script, {type: "module"})
    }, source)
    assert.equal((await handshake).peer.publicKey, CLIENT.publicKey)
  })
})
