import {assert} from "chai"
import crypto from "node:crypto"
import * as draft from "../../src/draft.js"
import * as zmq from "../../src/index.js"
import {Context, curveKeyPair, Dealer, Pull, Push, Request, Router} from "../../src/index.js"
import {simulated} from "../simulator/simulate.js"
import {program, start, startProgram} from "../support/child.js"
import {mockResolver} from "../support/resolver.js"
import {watchSecrets} from "../support/secrets.js"
import {heldHandler} from "../support/services.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  nextEvent,
  numbers,
  open,
  portOf,
  SERVER,
  until,
} from "../support/sockets.js"

const here = {context: new Context({background: false})}
const EVERY = {everyAddress: true}
const [A, B, C] = ["127.0.0.2", "127.0.0.3", "127.0.0.4"]
const hostsOf = socket => socket.peers.map(peer => new URL(peer.address).hostname).sort()

/** A name whose addresses the test chooses, and a port that is free at each of them. */
async function service(...addresses) {
  const port = portOf(await bound(Pull))
  const name = {
    endpoint: `tcp://service.test:${port}`,
    answer: addresses as string[] | Error,
    lookups: 0,
    async listen(Type, host, options = {}) {
      const server = open(Type, options)
      await server.bind(`tcp://${host}:${port}`)
      return server
    },
    connect(Type, options = {}) {
      const client = open(Type, {...here, ...options})
      client.connect(name.endpoint, EVERY)
      return client
    },
    /** Changes the answer, and brings a lookup about by cutting the connection to `host`. */
    async change(client, answer, host) {
      const {lookups} = name
      name.answer = answer
      client.peers.find(peer => peer.address.includes(`${host}:`)).disconnect()
      await until(() => name.lookups > lookups)
    },
  }
  mockResolver(() => {
    name.lookups++
    if (name.answer instanceof Error) throw name.answer
    return name.answer
  })
  return name
}

const sending = (client, text) => client.send(text)
const calling = (client, text) => client.request(text)

describe("a connect with everyAddress", () => {
  for (const [way, Client, Server, submit] of [
    ["Push", Push, Pull, sending],
    ["Dealer#send", Dealer, Router, sending],
    ["Dealer#request", Dealer, Router, calling],
    ["Request", Request, Router, calling],
  ] as any)
    describe(way, () => {
      /** The host at which each message has arrived, by its text. */
      let arrivals: Map<string, string>
      let count
      beforeEach(() => ([arrivals, count] = [new Map(), 0]))

      async function serveAt(name, ...hosts) {
        for (const host of hosts) {
          const server = await name.listen(Server, host)
          const note = frames => void arrivals.set(String(frames.at(-1)), host)
          if (submit === calling) void server.serve(frames => (note(frames), "done"))
          else void server.consume(note)
        }
      }

      /** Sends twelve messages, and gives the hosts that got them. */
      async function spread(client, isOneByOne = true) {
        const texts = numbers(12).map(() => String(count++))
        const results = []
        for (const text of texts) {
          results.push(submit(client, text))
          if (isOneByOne || submit === sending) await results.at(-1)
        }
        await Promise.all(results)
        await until(() => texts.every(text => arrivals.has(text)))
        return [...new Set(texts.map(text => arrivals.get(text)))].sort()
      }

      it("makes one peer of each address, and uses them all", async () => {
        const name = await service(A, B, C, A)
        await serveAt(name, A, B, C)
        const client = name.connect(Client)
        await client.waitForPeers(3)
        assert.deepEqual(await spread(client), [A, B, C])
        assert.deepEqual(hostsOf(client), [A, B, C])
      })

      it("delivers what it is given before the first lookup, past a dead address", async () => {
        const name = await service(A, B)
        await serveAt(name, B)
        assert.deepEqual(await spread(name.connect(Client), false), [B])
      })

      it("gives nothing to an address where nobody listens, until somebody does", async () => {
        const name = await service(A, B)
        await serveAt(name, B)
        const client = name.connect(Client)
        await client.waitForPeers()
        assert.deepEqual(await spread(client), [B])
        await serveAt(name, A)
        await client.waitForPeers(2)
        assert.deepEqual(await spread(client), [A, B])
      })

      it("gives nothing to an address whose server has closed", async () => {
        const name = await service(A, B)
        const doomed = await name.listen(Server, A)
        await serveAt(name, B)
        const client = name.connect(Client)
        await client.waitForPeers(2)
        doomed.close()
        await until(() => client.peers.length === 1)
        assert.deepEqual(await spread(client), [B])
      })

      it("looks the name up after a loss, adds a new address and closes one that has gone", async () => {
        const name = await service(A, B)
        await serveAt(name, A, B, C)
        const client = name.connect(Client)
        await client.waitForPeers(2)
        await name.change(client, [B, C], B)
        await until(() => String(hostsOf(client)) === String([B, C]))
        assert.deepEqual(await spread(client), [B, C])
      })

      it("hands the queue of an address that has gone to the rest", async () => {
        const name = await service(A)
        const doomed = await name.listen(Server, A)
        await serveAt(name, B)
        const client = name.connect(Client)
        await client.waitForPeers()
        let release
        name.answer = new Promise(resolve => (release = resolve)) as any
        doomed.close()
        await until(() => client.peers.length === 0)
        const hosts = spread(client, false)
        await until(() => name.lookups > 1)
        release([B])
        assert.deepEqual(await hosts, [B])
      })

      for (const [what, answer] of Object.entries({failed: new Error("no answer"), empty: []})) {
        it(`changes nothing after a lookup that is ${what}`, async () => {
          const name = await service(A, B)
          await serveAt(name, A, B)
          const client = name.connect(Client)
          await client.waitForPeers(2)
          const kept = client.peers.find(peer => peer.address.includes(A))
          await name.change(client, answer, B)
          await client.waitForPeers(2)
          assert.deepEqual(await spread(client), [A, B])
          assert.include(client.peers, kept)
        })
      }

      it("works with localhost on the I/O thread", async () => {
        const server = await bound(Server)
        const note = frames => void arrivals.set(String(frames.at(-1)), "127.0.0.1")
        if (submit === calling) void server.serve(frames => (note(frames), "done"))
        else void server.consume(note)
        const client = open(Client, {context: new Context({background: true})})
        const endpoint = `tcp://localhost:${portOf(server)}`
        client.connect(endpoint, EVERY)
        assert.deepEqual(await spread(client, false), ["127.0.0.1"])
        client.disconnect(endpoint)
        await until(() => server.peers.length === 0)
      })
    })

  for (const Client of [Dealer, Request]) {
    it(`closes an address that has gone when it has answered a ${Client.name}'s call`, async () => {
      const name = await service(A, B)
      const old = await name.listen(Router, A)
      const {handler, nth} = heldHandler()
      void old.serve(handler)
      const client = name.connect(Client)
      const result = client.request("slow")
      const {answer, call} = await nth(1)
      for (const host of [B, C]) await name.listen(Router, host)
      await client.waitForPeers(2)
      await name.change(client, [B, C], B)
      await until(() => hostsOf(client).includes(C))
      assert.isFalse(call.signal.aborted)
      const closed = nextEvent(old, "disconnect")
      answer("late")
      assert.equal(String(await result), "late")
      await closed
    })
  }

  it("keeps trying a name that has no address at first", async () => {
    const name = await service()
    await name.listen(Pull, A)
    const push = name.connect(Push)
    await until(() => name.lookups > 0)
    name.answer = [A]
    await push.waitForPeers()
  })

  it("uses at most 64 addresses, and keeps them however the answer is shuffled", async () => {
    const hosts = numbers(70).map(number => `127.0.0.${Number(number) + 2}`)
    const name = await service(...hosts)
    const pull = await name.listen(Pull, hosts[0])
    const port = portOf(pull)
    for (const host of hosts.slice(1)) await pull.bind(`tcp://${host}:${port}`)
    const push = name.connect(Push)
    await push.waitForPeers(64)
    await name.change(push, hosts.toReversed(), A)
    await push.waitForPeers(64)
    await push.send("settle").then(() => pull.receive())
    assert.deepEqual(hostsOf(push), hosts.slice(0, 64).sort())
  })

  it("looks the name up every 5 s, and gives an address that has gone 10 s to answer", async () => {
    const name = await service()
    const hung = await name.listen(Router, A)
    void (await name.listen(Router, B)).serve(() => "from the new address")
    // The program's long timers fire when the test says so.
    const {child, line, done} = start(process.execPath, [
      "-e",
      `const timers = require("timers"), real = timers.setTimeout, held = new Map()
      timers.setTimeout = function setTimeout(call, delay) {
        if (delay < 5000) return real(call, delay)
        held.set(delay, call)
        return real(() => {}, 0)
      }
      let address = "${A}"
      const dns = require("dns"), lookup = dns.lookup
      dns.lookup = (name, ...rest) => lookup(name === "service.test" ? address : name, ...rest);
      ${program(`
        const context = new zmq.Context({background: false})
        const dealer = new zmq.Dealer({context, handshakeInterval: 0})
        dealer.connect("${name.endpoint}", {everyAddress: true})
        const call = dealer.request("call", {retries: 1})
        await require("events").once(process.stdin, "data")
        address = "${B}"
        held.get(5000)()
        await dealer.waitForPeers(2)
        console.log(String(await dealer.request("another")))
        held.get(10000)()
        console.log(String(await call))`)}`,
    ])
    await hung.receive()
    child.stdin.end("go")
    assert.deepEqual([await line(), await line()], Array(2).fill("from the new address"))
    assert.include(await done, {code: 0, stderr: ""})
  })

  describe("is refused with EINVAL", () => {
    async function assertRefused(socket, endpoint) {
      await assertCode(() => socket.connect(endpoint, EVERY), "EINVAL")
      await assertCode(() => socket.disconnect(endpoint), "ENOENT")
    }

    it("on a socket that does not choose among its peers", async () => {
      const {endpoint} = await service(A)
      const names = "Pull Reply Router Pair Publisher Subscriber XPublisher XSubscriber Stream"
      const drafts = [draft.Server, draft.Gather, draft.Radio, draft.Dish]
      for (const Type of [...names.split(" ").map(name => zmq[name]), ...drafts])
        await assertRefused(open(Type), `tcp://${A}:${new URL(endpoint).port}`)
    })

    it("on any transport but tcp", async () => {
      const port = portOf(await bound(Pull))
      const ipc = (await bound(Pull, {}, "ipc")).lastEndpoint
      for (const endpoint of [ipc, "inproc://every", `ws://${A}:${port}`, `wss://${A}:${port}`])
        await assertRefused(open(Push), endpoint)
    })

    it("on udp", async () => {
      const dish = open(draft.Dish)
      await dish.bind("udp://127.0.0.1:*")
      await assertRefused(open(draft.Radio), dish.lastEndpoint)
    })

    it("with socksProxy", async () => {
      const port = portOf(await bound(Pull))
      await assertRefused(open(Push, {socksProxy: `127.0.0.1:${port}`}), `tcp://${A}:${port}`)
    })
  })

  it("works for a Client and a Scatter", async () => {
    for (const [Client, Server] of [
      [draft.Client, draft.Server],
      [draft.Scatter, draft.Gather],
    ]) {
      const name = await service(A, B)
      for (const host of [A, B]) await name.listen(Server, host)
      await name.connect(Client).waitForPeers(2)
    }
  })

  for (const [verb, end] of Object.entries({
    disconnect: (push, endpoint) => push.disconnect(endpoint),
    close: push => push.close(),
    drain: push => push.drain(),
  })) {
    it(`at a ${verb}, delivers what is queued and closes every address`, async () => {
      const name = await service(A, B, C)
      const pulls = [await name.listen(Pull, A), await name.listen(Pull, B)]
      const received = []
      for (const pull of pulls) void pull.consume(frames => void received.push(String(frames)))
      const push = name.connect(Push, {linger: -1})
      await push.waitForPeers(2)
      for (const number of numbers(100)) await push.send(number)
      await end(push, name.endpoint)
      await until(() => received.length === 100 && pulls.every(pull => pull.peers.length === 0))
      assert.sameMembers(received, numbers(100))
    })

    it(`dials nobody for a lookup that ends after a ${verb}`, async () => {
      const name = await service()
      const pull = await name.listen(Pull, A)
      let release
      let accepted = 0
      pull.events.on("accept", () => accepted++)
      name.answer = new Promise(resolve => (release = resolve)) as any
      const push = name.connect(Push)
      await until(() => name.lookups > 0)
      await end(push, name.endpoint)
      release([A])
      await name.connect(Push).send("later")
      await pull.receive()
      assert.equal(accepted, 1)
    })
  }

  it("finishes its calls at a drain", async () => {
    const name = await service(A, B)
    const {handler, nth, calls} = heldHandler()
    for (const host of [A, B]) void (await name.listen(Router, host)).serve(handler)
    const dealer = name.connect(Dealer)
    await dealer.waitForPeers(2)
    const results = Promise.all(numbers(2).map(number => dealer.request(number)))
    await nth(2)
    const draining = dealer.drain()
    for (const {answer, text} of calls) answer(text)
    assert.deepEqual((await results).map(String), numbers(2))
    await draining
  })

  it("goes on with the other addresses when a server drains, and with its successor", async () => {
    const name = await service(A, B)
    const serveAt = async host => {
      const server = await name.listen(Router, host)
      void server.serve(() => host)
      return server
    }
    const [leaving] = [await serveAt(A), await serveAt(B)]
    const dealer = name.connect(Dealer)
    await dealer.waitForPeers(2)
    await leaving.drain()
    for (const number of numbers(4)) assert.equal(String(await dealer.request(number)), B)
    await serveAt(A)
    while (String(await dealer.request("")) !== A);
  })

  for (const [Client, Server, connections] of [
    [Dealer, Router, 2],
    [Push, Pull, 4],
  ] as any) {
    it(`makes ${connections / 2} of each peer if a ${Client.name} repeats it`, async () => {
      const name = await service(A, B)
      for (const host of [A, B]) await name.listen(Server, host)
      const client = name.connect(Client)
      await client.waitForPeers(2)
      client.connect(name.endpoint, EVERY)
      await client.waitForPeers(connections)
      assert.equal(name.lookups, connections / 2)
      client.disconnect(name.endpoint)
      await until(() => client.peers.length === 0)
      await assertCode(() => client.disconnect(name.endpoint), "ENOENT")
      client.connect(name.endpoint, EVERY)
      await client.waitForPeers(2)
    })
  }

  it("starts again when it is repeated after every address has given up", async () => {
    const name = await service(A, B)
    const dealer = name.connect(Dealer, {reconnectInterval: -1})
    let refusals = 0
    dealer.events.on("close", () => refusals++)
    await until(() => refusals === 2)
    for (const host of [A, B]) await name.listen(Router, host)
    dealer.connect(name.endpoint, EVERY)
    await dealer.waitForPeers(2)
  })

  it("dials an address that has given up again, at the next lookup after it is repeated", async () => {
    const name = await service(A, B)
    await name.listen(Router, A)
    const dealer = name.connect(Dealer, {reconnectInterval: -1})
    await Promise.all([nextEvent(dealer, "close"), dealer.waitForPeers()])
    const revived = await name.listen(Router, B)
    dealer.connect(name.endpoint, EVERY)
    await name.change(dealer, [A, B], A)
    await revived.waitForPeers()
  })

  it("gives a new address the CURVE keys that the client had at the connect", async () => {
    const name = await service(A)
    await name.listen(Pull, A, AS_SERVER)
    const added = await name.listen(Pull, B, AS_SERVER)
    const push = name.connect(Push, AS_CLIENT)
    await push.waitForPeers()
    const other = curveKeyPair()
    push.curveSecretKey = other.secretKey
    push.curvePublicKey = push.curveServerKey = other.publicKey
    await name.change(push, [A, B], A)
    await added.waitForPeers()
    assert.equal(added.peers[0].publicKey, AS_CLIENT.curvePublicKey)
  })

  it("gives old and new addresses a CURVE server's latest curveSecretKeys", async () => {
    const name = await service(A, B)
    const next = curveKeyPair()
    await name.listen(Pull, A, AS_CLIENT)
    for (const host of [B, C])
      await name.listen(Pull, host, {...AS_CLIENT, curveServerKey: next.publicKey})
    const push = name.connect(Push, {curveServer: true, curveSecretKeys: [SERVER.secretKey]})
    await push.waitForPeers()
    push.curveSecretKeys = [next.secretKey]
    await name.change(push, [B, C], A)
    await until(() => String(hostsOf(push)) === String([B, C]))
  })

  it("leaves no copy of a server key that is withdrawn, or of any after a close", async () => {
    const name = await service(A)
    const secrets = await watchSecrets()
    const curveSecretKeys = [0, 1].map(() => crypto.randomFillSync(Buffer.alloc(32)))
    const push = name.connect(Push, {curveServer: true, curveSecretKeys})
    await nextEvent(push, "connect:retry")
    push.curveSecretKeys = curveSecretKeys.slice(1)
    assert.deepEqual(secrets.drawn().slice(0, 2), [false, true])
    await push.shutdown()
    assert.deepEqual(secrets.drawn().slice(0, 2), [false, false])
  })

  it("does not keep the process alive", async () => {
    const pull = await bound(Pull)
    const {done} = startProgram(`
      const push = new zmq.Push()
      push.connect("tcp://localhost:${portOf(pull)}", {everyAddress: true})
      push.connect("tcp://${A}:${portOf(pull)}", {everyAddress: true})
      await push.send("hello")`)
    assert.equal(String(await pull.receive()), "hello")
    assert.include(await done, {code: 0, stderr: ""})
  })
})

describe("addresses that come and go unconnected", () => {
  it(
    "leave no timer behind",
    simulated(async ({open, network, sleep, loop}) => {
      network.names.set("service", ["first"])
      open("Dealer", {reconnectInterval: 60_000}).connect("sim://service", {everyAddress: true})
      await sleep(100)
      const {timerCount} = loop
      network.names.set("service", ["second"])
      await sleep(6000)
      assert.equal(loop.timerCount, timerCount)
    }),
  )
})
