import {assert} from "chai"
import {spawn} from "node:child_process"
import {join} from "node:path"
import {createInterface} from "node:readline"
import {onHeldClock} from "../test/simulator/simulate.js"
import {afterTest} from "../test/support/cleanup.js"
import {causeOf, heldHandler} from "../test/support/services.js"
import {
  bound,
  connected,
  failureOf,
  numbers,
  open,
  receiveText,
  SECURITY,
} from "../test/support/sockets.js"
import {describeWithPython, ours, runProxy, theirs} from "./support/libraries.js"

const CLASSES = {REQ: "Request", REP: "Reply", DEALER: "Dealer", ROUTER: "Router"}

/**
 * Their side of each test. A server binds unless it has an endpoint. It answers the last frame in capitals,
 * or `counts` the frames before it.
 */
const zeromqJs = {
  async server({kind, options, endpoint, counts = false}) {
    const Type = theirs[CLASSES[kind]]
    const socket = endpoint ? connected(Type, endpoint, options) : await bound(Type, options)
    void (async () => {
      for await (const frames of socket) {
        const body = String(frames.pop())
        await socket.send([...frames, counts ? frames.length : body.toUpperCase()])
      }
    })().catch(() => undefined)
    return socket.lastEndpoint
  },
  async client({kind, options, endpoint, requests}) {
    const socket = connected(theirs[CLASSES[kind]], endpoint, options)
    const replies = []
    for (const request of requests)
      replies.push(await socket.send(request).then(() => receiveText(socket)))
    return replies
  },
  async broker({options}) {
    const ends = [new theirs.Router(options), new theirs.Dealer(options)] as const
    for (const end of ends) await end.bind("tcp://127.0.0.1:*")
    const endpoints = ends.map(end => end.lastEndpoint)
    const proxy = new theirs.Proxy(...ends)
    const running = runProxy(proxy)
    afterTest(() => (proxy.terminate(), running))
    return endpoints
  },
}

function pyzmq(python) {
  let child, lines
  before(() => {
    const script = join(__dirname, "support/services.py")
    child = spawn(python, [script], {stdio: ["pipe", "pipe", "inherit"]})
    lines = createInterface(child.stdout)[Symbol.asyncIterator]()
  })
  after(() => child.kill("SIGKILL"))
  const order =
    role =>
    async ({options, ...rest}) => {
      // curveSecretKey is curve_secretkey there. No socket may come back to a port of a later test.
      const renamed = Object.entries(options).map(([name, value]) => [
        name.replace("curve", "curve_").toLowerCase(),
        value,
      ])
      const all = {...Object.fromEntries(renamed), reconnect_ivl: -1}
      child.stdin.write(`${JSON.stringify({role, options: all, ...rest})}\n`)
      return JSON.parse((await lines.next()).value)
    }
  return {server: order("server"), client: order("client"), broker: order("broker")}
}

function defineTests(them) {
  const [asServer, asClient] = SECURITY.CURVE

  for (const [type, envelope, kind, count] of [
    ["Dealer", "call", "ROUTER", 3],
    ["Dealer", "delimiter", "ROUTER", 2],
    ["Dealer", "none", "ROUTER", 1],
    ["Dealer", "delimiter", "REP", 0],
    ["Dealer", "none", "DEALER", 0],
    ["Request", "delimiter", "ROUTER", 2],
    ["Request", "call", "ROUTER", 3],
  ] as const)
    it(`their ${kind} gets ${count} frames before a ${type}'s request with the envelope ${envelope}`, async () => {
      const endpoint = await them.server({kind, options: asServer, counts: true})
      const client = connected(ours[type], endpoint, asClient)
      const replies = await Promise.all(numbers(5).map(body => client.request(body, {envelope})))
      assert.deepEqual(replies.map(String), Array(5).fill(String(count)))
    })

  it("errors and the time left pass through their broker", async () => {
    const [front, back] = await them.broker({options: asServer})
    const {zmq, advance} = await onHeldClock()
    const {handler, nth} = heldHandler()
    void connected(zmq.Router, back, asClient).serve(handler, {onError: () => undefined})
    const client = connected(ours.Dealer, front, asClient)
    const [refused, failed] = numbers(3).map(body =>
      failureOf(client.request(body, {timeout: 600_000})),
    )
    const [first, second, third] = [await nth(1), await nth(2), await nth(3)]
    first.fail(new zmq.ServiceError("NO", "no"))
    second.fail(new Error("fails"))
    assert.include(await refused, {code: "NO", message: "no"})
    assert.equal((await failed).reason, "handler-failed")
    const {signal} = third.call
    await advance(500_000)
    assert.isFalse(signal.aborted)
    await advance(100_001)
    assert.match(signal.reason.cause.message, /time is up/)
  })

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const isBrokered of [false, true]) {
      const how = `${isBrokered ? "through their broker" : "directly"}, ${mechanism}`
      const broker = async () => (isBrokered ? them.broker({options: asServer}) : [])

      for (const kind of ["REQ", "DEALER"])
        for (const type of ["Router", "Reply"]) {
          it(`our ${type} serves their ${kind}: ${how}`, async () => {
            const [front, back] = await broker()
            const server = back
              ? connected(ours[type], back, asClient)
              : await bound(ours[type], asServer)
            void server.serve(async frames => frames.reverse())
            const envelopes = kind === "REQ" ? [[], []] : [[""], ["id", ""]]
            if (kind === "DEALER" && type === "Router" && !isBrokered) envelopes.push([])
            const replies = await them.client({
              kind,
              options: asClient,
              endpoint: front ?? server.lastEndpoint,
              requests: envelopes.map((envelope, i) => [...envelope, "a", `${i}`]),
            })
            assert.deepEqual(
              replies,
              envelopes.map((envelope, i) => [...envelope, `${i}`, "a"]),
            )
          })
        }

      for (const kind of ["REP", "ROUTER"])
        for (const type of ["Dealer", "Request"]) {
          it(`our ${type} calls their ${kind}: ${how}`, async () => {
            const [front, back] = await broker()
            const options = back ? asClient : asServer
            const endpoint = await them.server({kind, options, endpoint: back})
            const client = connected(ours[type], front ?? endpoint, asClient)
            const calls = numbers(20).map(number => client.request(["a", `call ${number}`]))
            assert.deepEqual(
              (await Promise.all(calls)).map(String),
              numbers(20).map(number => `a,CALL ${number}`),
            )
          })
        }
    }
}

describe("services with libzmq, through zeromq.js", () => {
  defineTests(zeromqJs)

  for (const type of ["Dealer", "Request"]) {
    it(`our ${type} retries when their server goes away with the request`, async () => {
      const doomed = await bound(theirs.Reply)
      const client = connected(ours[type], doomed)
      const call = client.request("again", {retries: 1})
      await doomed.receive()
      client.connect(await zeromqJs.server({kind: "REP", options: {}, endpoint: undefined}))
      doomed.close()
      assert.equal(await call, "AGAIN")
    })

    it(`our ${type} stops waiting when their ZAP handler denies it`, async () => {
      const [asServer, asClient] = SECURITY.CURVE
      const context = new theirs.Context()
      const handler = open(theirs.Reply, {context})
      await handler.bind("inproc://zeromq.zap.01")
      void handler.receive().then(([, id]) => handler.send(["1.0", id, "400", "", "", ""]))
      const server = await bound(theirs.Reply, {context, ...asServer})
      assert.match(await causeOf(connected(ours[type], server, asClient).request("a")), /denied/)
    })
  }
})

describeWithPython("services with pyzmq", "zmq", "python3-zmq", python => {
  defineTests(pyzmq(python))
})
