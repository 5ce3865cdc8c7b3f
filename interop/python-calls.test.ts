/** python/purezmq.py and Node's calls against each other, under CURVE. */
import {assert} from "chai"
import fc from "fast-check"
import {join} from "node:path"
import {headersIn, methodIn, parseCallFrame} from "../src/services/call-frame.js"
import {damagedCallFrames} from "../test/support/damaged-calls.js"
import {runs} from "../test/support/fuzz.js"
import {counter, outcomeOf, readAll, tally} from "../test/simulator/services.js"
import {start} from "../test/support/child.js"
import {aborted, heldHandler} from "../test/support/services.js"
import {AS_CLIENT, AS_SERVER, bound, connected, numbers} from "../test/support/sockets.js"
import {nextEvent, open, until} from "../test/support/sockets.js"
import {describeWithPython, ours} from "./support/libraries.js"

const {Dealer, Request, Router, ServiceError} = ours

/** The same service as that of support/calls.py. */
const METHODS = {
  echo: frames => new Promise<any>(resolve => setTimeout(resolve, 2, frames)),
  describe: (_, {method, headers, deadline}) =>
    JSON.stringify({method, headers, left: (deadline - Date.now()) / 1000}),
  refuse([details]) {
    throw new ServiceError("NOT_FOUND", "no such ☃", {details})
  },
  count: ([count, size]) => counter({count: Number(count), size: Number(size)}).generate(),
  async *broken() {
    yield "first"
    throw new ServiceError("BROKEN", "")
  },
}

async function firsts(stream) {
  return readAll(
    (async function* () {
      for await (const [first] of stream) yield [first]
    })(),
  )
}

describeWithPython("purezmq.py", "zmq.asyncio", "python3-zmq", python => {
  const run = order => start(python, [join(__dirname, "support/calls.py"), JSON.stringify(order)])

  async function pythonServer(more = {}) {
    const {child, line, done} = run({role: "server", options: AS_SERVER, ...more})
    return {
      endpoint: JSON.parse(await line()),
      next: async () => JSON.parse(await line()),
      crash: () => child.kill("SIGKILL"),
      async drain() {
        child.kill("SIGTERM")
        assert.include(await done, {code: 0, stderr: ""})
      },
    }
  }

  async function nodeServer({endpoint = "tcp://127.0.0.1:*", methods = {}} = {}) {
    const router = open(Router, AS_SERVER)
    await router.bind(endpoint)
    void router.serve({...METHODS, ...methods})
    return {router, endpoint: router.lastEndpoint, drain: () => router.drain({timeout: 60_000})}
  }

  function pythonClient(endpoint, options: object = AS_CLIENT) {
    const {child, line, done} = run({role: "client", options, endpoint})
    const tell = order => child.stdin.write(`${JSON.stringify(order)}\n`)
    const ask = async order => (tell(order), JSON.parse(await line()))
    return {
      tell,
      ask,
      call: async call => (await ask([call]))[0],
      end: () => (child.stdin.end(), done),
    }
  }

  /** libzmq's own proxy, before a worker. */
  async function proxyTo(worker) {
    const script = `
import sys, zmq
front, back = (zmq.Context.instance().socket(kind) for kind in (zmq.ROUTER, zmq.DEALER))
front.curve_server, front.curve_secretkey = True, sys.argv[1].encode()
back.curve_serverkey = sys.argv[2].encode()
back.curve_publickey, back.curve_secretkey = zmq.curve_keypair()
front.bind("tcp://127.0.0.1:*"); back.connect(sys.argv[3])
print(front.last_endpoint.decode(), flush=True); zmq.proxy(front, back)`
    const keys = [AS_SERVER.curveSecretKey, AS_CLIENT.curveServerKey]
    return start(python, ["-c", script, ...keys, worker.endpoint]).line()
  }

  const SERVERS = {Python: pythonServer, Node: nodeServer}
  const HEADERS = {traceparent: "00-☃-01", "": ""}

  function assertDescribes(text) {
    const {method, headers, left} = JSON.parse(String(text))
    assert.deepEqual([method, headers], ["describe", HEADERS])
    assert.isTrue(left > 3000 && left <= 3600.01, `${left} s are left`)
  }

  for (const [language, startServer] of Object.entries(SERVERS)) {
    for (const way of ["directly", "through libzmq's proxy"]) {
      const reach = async () => {
        const server = await startServer()
        return way === "directly" ? server.endpoint : proxyTo(server)
      }
      const isDirect = way === "directly"

      it(`carries a Node call to a ${language} server ${way}`, async () => {
        const endpoint = await reach()
        for (const Type of [Request, Dealer]) {
          const client = connected(Type, endpoint, AS_CLIENT)
          const deadline = Date.now() + 3_600_000
          assertDescribes(
            await client.request("", {method: "describe", headers: HEADERS, deadline}),
          )
          const error = await client.request("why", {method: "refuse"}).catch(error => error)
          assert.instanceOf(error, ServiceError)
          assert.deepEqual([error.message, String(error.details)], ["no such ☃", "why"])
          assert.equal(await outcomeOf(client.request("", {method: "other"})), "UNIMPLEMENTED")
          const unasked = client.request([1, 1], {method: "count"})
          assert.equal(await outcomeOf(unasked), "unsupported, may have run")
        }
        const dealer = connected(Dealer, endpoint, AS_CLIENT)
        const streams = [
          dealer.stream([3000, 1], {method: "count"}),
          dealer.stream("", {method: "broken"}),
        ]
        const refused = ["unsupported, not run"]
        assert.deepEqual(
          await Promise.all(streams.map(firsts)),
          isDirect ? [numbers(3000), ["first", "BROKEN"]] : [refused, refused],
        )
      })

      it(`carries a Python call to a ${language} server ${way}`, async () => {
        const {call, end} = pythonClient(await reach())
        assertDescribes(await call({method: "describe", headers: HEADERS, timeout: 3600}))
        assert.deepEqual(await call({method: "refuse", frames: ["why"]}), [
          ["NOT_FOUND", "no such ☃", "why"],
        ])
        const count = {method: "count", frames: ["3000", "1"]}
        assert.deepEqual(await call(count), [["unsupported", true]])
        const streams = [
          await call({...count, stream: true}),
          await call({method: "broken", stream: true}),
        ]
        const refused = [["unsupported", false]]
        assert.deepEqual(
          streams,
          isDirect ? [numbers(3000), ["first", ["BROKEN", "", ""]]] : [refused, refused],
        )
        assert.include(await end(), {code: 0, stderr: ""})
      })
    }

    it(`answers more calls at once than a ${language} server's window holds`, async () => {
      const {endpoint} = await startServer()
      const dealer = connected(Dealer, endpoint, AS_CLIENT)
      const all = numbers(2000)
      const replies = all.map(body => outcomeOf(dealer.request(body, {method: "echo"})))
      assert.deepEqual(await Promise.all(replies), all)
      const calls = all.map(body => ({method: "echo", frames: [body]}))
      assert.deepEqual((await pythonClient(endpoint).ask(calls)).flat(), all)
    })

    it(`fails no call and cuts no stream in six rolling restarts of three ${language} servers`, async function () {
      this.timeout(120_000)
      const servers = await Promise.all([0, 1, 2].map(() => startServer()))
      const dealer = open(Dealer, AS_CLIENT)
      for (const {endpoint} of servers) dealer.connect(endpoint)
      const single = pythonClient(servers[0].endpoint)
      await single.call({method: "echo"})
      single.tell("start")
      const outcomes = []
      let isOver = false
      const repeat = async call => {
        while (!isOver) outcomes.push(await call())
      }
      const plain = () => outcomeOf(dealer.request("ok", {method: "echo"}))
      const stream = async () => {
        const texts = await firsts(dealer.stream([100, 10_000], {method: "count"}))
        return texts.join() === numbers(100).join() ? "whole" : texts.at(-1)
      }
      const load = Promise.all([stream, stream, stream, ...Array(9).fill(plain)].map(repeat))
      for (const index of [0, 1, 2, 0, 1, 2]) {
        await dealer.waitForPeers(3)
        const enough = outcomes.length + 50
        await until(() => outcomes.length > enough)
        await servers[index].drain()
        servers[index] = await startServer({endpoint: servers[index].endpoint})
      }
      isOver = true
      await load
      assert.sameMembers(Object.keys(tally(outcomes)), ["ok", "whole"])
      const {total, wrong} = await single.ask("stop")
      assert.deepEqual([total > 5, wrong], [true, []])
    })
  }

  it("passes its own tests", async function () {
    this.timeout(120_000)
    const {code, stderr} = await start(python, ["-B", "-m", "unittest", "discover", "python"]).done
    assert.match(stderr, /Ran [1-9]\d+ tests/)
    assert.equal(code, 0, stderr)
  })

  it("reads any bytes as the same call frame that Node does", async () => {
    const frames = fc.sample(damagedCallFrames, runs(3000))
    const script = `
import json, math, sys; sys.path.insert(0, "python"); import purezmq
for line in sys.stdin:
    f = purezmq._parse(bytes.fromhex(line))
    time = None if f.time_left == math.inf else round(f.time_left * 1000)
    print(json.dumps([f.id, time, f.method, f.headers, *f.amount, f.count, f.code, f.message]))`
    const {child, done} = start(python, ["-B", "-c", script])
    child.stdin.end(frames.map(frame => `${frame.toString("hex")}\n`).join(""))
    const lines = (await done).stdout.split("\n")
    for (const [i, frame] of frames.entries()) {
      const f: any = parseCallFrame(frame)
      const {messages = 0, bytes = 0} = f.credit ?? f
      const time = Number.isFinite(f.timeLeft) ? f.timeLeft : null
      const request = [f.id ?? 0, time, methodIn(f.labels), {...headersIn(f.labels)}]
      const expected = [...request, messages, bytes, f.count ?? 0, f.code ?? "", f.text ?? ""]
      assert.deepEqual(JSON.parse(lines[i]), expected, frame.toString("hex"))
    }
  })

  it("is one of the workers of the gateway example", async () => {
    const env = {...process.env, PYTHON: python}
    const stdout =
      "Node, for request 7: ONE WORD AT A TIME\nPython, for request 7: AND NOW THE OTHER\n"
    const {done} = start(process.execPath, ["examples/gateway/start.mjs"], {env})
    assert.include(await done, {code: 0, stdout, stderr: ""})
  })

  describe("as a server", () => {
    const stateOf = async dealer => JSON.parse(String(await dealer.request("", {method: "state"})))
    async function untilState(dealer, test) {
      for (let state; ;) if (test((state = await stateOf(dealer)))) return state
    }

    it("holds back only a stalled stream, through forward too, and ends it with its reader", async () => {
      const back = connected(Dealer, (await pythonServer()).endpoint, AS_CLIENT)
      const front = await bound(Router, AS_SERVER)
      void front.serve((frames, call) => back.forward(frames, call))
      const dealer = connected(Dealer, front, AS_CLIENT)
      const stream = dealer.stream([1e9, 65_536], {method: "count"})
      await stream.next()
      await untilState(dealer, ({made}) => made >= 8)
      assert.deepEqual(await firsts(dealer.stream([2000, 1], {method: "count"})), numbers(2000))
      assert.equal((await stateOf(dealer)).made, 2008)
      await stream.return()
      await untilState(dealer, ({ended}) => ended === 2)
    })

    it("cancels a handler whose caller aborts, or leaves", async () => {
      const {endpoint, next} = await pythonServer()
      const dealer = connected(Dealer, endpoint, AS_CLIENT)
      await dealer.request("greet me")
      const controller = new AbortController()
      for (const leave of [() => controller.abort(), () => dealer.close()]) {
        const signal = controller.signal.aborted ? undefined : controller.signal
        void outcomeOf(dealer.request("", {method: "hang", signal}))
        assert.equal(await next(), "hanging")
        leave()
        assert.equal(await next(), "cancelled")
      }
    })

    it("ends the stream of a client that has come back with its routing id", async () => {
      const dealer = connected(Dealer, (await pythonServer()).endpoint, {
        ...AS_CLIENT,
        routingId: "me",
      })
      const stream = dealer.stream([1e9, 65_536], {method: "count"})
      await stream.next()
      const reconnected = nextEvent(dealer, "handshake")
      dealer.peers[0].disconnect()
      await reconnected
      await untilState(dealer, ({ended}) => ended === 1)
      assert.equal((await firsts(stream)).at(-1), "connection-lost, may have run")
    })

    it("refuses a body before it runs the call, and answers a client that knows nothing of calls", async () => {
      const {endpoint} = await pythonServer()
      const call = connected(Dealer, endpoint, AS_CLIENT).request("", {body: ["a"]})
      assert.equal(await outcomeOf(call), "unsupported, not run")
      const plain = connected(Request, endpoint, AS_CLIENT)
      await plain.send(["a", "", "b"])
      assert.equal(String(await plain.receive()), "a,,b")
    })

    it("works for a broker that it dials, and finishes its stream in a drain", async () => {
      const dealer = await bound(Dealer, AS_SERVER)
      const worker = await pythonServer({
        options: AS_CLIENT,
        endpoint: dealer.lastEndpoint,
        connects: true,
      })
      const stream = dealer.stream([3000, 1000], {method: "count"})
      await stream.next()
      const drained = worker.drain()
      await until(() => dealer.peers[0].draining)
      assert.deepEqual(await firsts(stream), numbers(3000).slice(1))
      await drained
    })
  })

  describe("as a client", () => {
    it("cancels a stream that it leaves", async () => {
      const source = counter({size: 65_536})
      const {endpoint} = await nodeServer({methods: {endless: source.generate}})
      const outcome = await pythonClient(endpoint).call({method: "endless", stream: true, take: 1})
      await until(() => source.ended)
      assert.deepEqual([outcome, source.made], [["0"], 4])
    })

    it("fails a call with its connection, and goes on with the next", async () => {
      const {handler, nth} = heldHandler()
      const {endpoint} = await nodeServer({methods: {held: handler}})
      const {call} = pythonClient(endpoint)
      const outcome = call({method: "held", stream: true})
      const held = await nth(1)
      held.call.peer.disconnect()
      assert.deepEqual(await outcome, [["connection-lost", true]])
      await aborted(held.call.signal)
      assert.deepEqual(await call({method: "echo", frames: ["a"]}), ["a"])
    })
  })
})

describe("an upload of 200 MB under CURVE", () => {
  it("goes to one of two replicas in bounded memory, and survives its drain", async function () {
    this.timeout(120_000)
    const source = counter({count: 3052, size: 65_536})
    const replicas = await Promise.all([0, 1].map(() => bound(Router, AS_SERVER)))
    const drains = []
    for (const replica of replicas)
      void replica.serve(async (_, {body}) => {
        let [count, mostOnTheWay] = [0, 0]
        for await (const [number] of body) {
          assert.equal(Number(number), count++)
          mostOnTheWay = Math.max(mostOnTheWay, source.made - count)
          if (count === 100) drains.push(replica.drain({timeout: 120_000}))
        }
        return [count, mostOnTheWay <= 4 ? "bounded" : mostOnTheWay]
      })
    const dealer = open(Dealer, AS_CLIENT)
    for (const {lastEndpoint} of replicas) dealer.connect(lastEndpoint)
    assert.equal(String(await dealer.request("", {body: source.generate()})), "3052,bounded")
    assert.lengthOf(await Promise.all(drains), 1)
  })
})
