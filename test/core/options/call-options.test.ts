import {assert} from "chai"
import {createServer} from "node:http"
import {Dealer, Proxy, Router} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {bound, connected, failureOf, open} from "../../support/sockets.js"

/** Each warning comes once in a process, so each test has one of its own. */
async function warningsOf(body) {
  const {stdout, code} = await startProgram(`
    process.removeAllListeners("warning").on("warning", w => console.log(w.code, w.message.split("\\n")[0]))
    const [router, dealer] = [new zmq.Router({linger: 0}), new zmq.Dealer({linger: 0})]
    await router.bind("tcp://127.0.0.1:*")
    dealer.connect(router.lastEndpoint)
    await dealer.waitForPeers()
    const ignore = call => void call.catch(() => {})
    for (let i = 0; i < 2; i++) {${body}}
    router.close(); dealer.close()`).done
  assert.equal(code, 0)
  return stdout.split("\n").filter(Boolean)
}

describe("an option that a method does not have", () => {
  const ANY = "tcp://127.0.0.1:*"
  const noop = () => undefined
  for (const [call, advice] of [
    [
      s => s.request("x", {timout: 100}),
      'request has no option "timout". The nearest that it has is "timeout"',
    ],
    [s => s.receive({timeout: 100}), "Set receiveTimeout on the socket, or pass {signal"],
    [s => s.receiveFrom({timeout: 100}), "Set receiveTimeout"],
    [s => s.send("x", {timeout: 100}), "Set sendTimeout"],
    [s => s.waitForPeers(2, {timeout: 100}), "pass {signal: AbortSignal.timeout(ms)}"],
    [s => s.events.receive({timeout: 100}), "pass {signal"],
    [s => s.shutdown({timeout: 100}), "pass {signal"],
    [s => s.drain({timeoutMs: 100}), '"timeout"'],
    [() => open(Router).serve(noop, {concurency: 2}), '"concurrency"'],
    [s => s.consume(noop, {onerror: noop}), '"onError"'],
    [s => s.connect("inproc://a", {everyAdress: true}), '"everyAddress"'],
    [s => s.connect("inproc://a", {routingId: "me"}), "set routingId on the socket"],
    [s => s.connect("inproc://a", {curveServerKey: "key"}), "Set it on the socket"],
    [s => s.connect("inproc://a", Promise.resolve({})), "not a promise"],
    [s => s.bind(ANY, {sever: {}}), '"server"'],
    [s => s.bind("ws://127.0.0.1:*", createServer()), "A server goes in the options, as {server}"],
    [s => s.bindSync("ws://127.0.0.1:*", {server: createServer()}), "It takes none"],
    [s => s.close({linger: 0}), "Set it on the socket"],
    [s => s.disconnect("inproc://a", {linger: 0}), "disconnect has no option"],
    [s => s.unbind("inproc://a", {linger: 0}), "unbind has no option"],
    [s => s.unbindSync("inproc://a", {linger: 0}), "unbind has no option"],
    [s => (new Proxy(s, s) as any).run({signal: undefined}), "It takes none"],
  ] as any)
    it(`is a TypeError, and nothing is done: ${call}`, async () => {
      const socket = open(Dealer)
      const error = await failureOf(() => call(socket))
      assert.instanceOf(error, TypeError)
      assert.include(error.message, advice)
      assert.deepEqual([socket.closed, socket.lastEndpoint], [false, null])
    })

  it("is not seen in options that exist", async () => {
    const [router, {signal}] = [await bound(Router), new AbortController()]
    void router.serve(frames => frames, {signal, concurrency: 2, maxWait: 1e5, onError: noop})
    const reply = await connected(Dealer, router).request("x", {signal, timeout: -1, retries: 1})
    assert.equal(String(reply), "x")
  })

  it("is not seen in what a listener is given", () => {
    const [socket, abort] = [open(Dealer), new AbortController()]
    abort.signal.addEventListener("abort", socket.close.bind(socket))
    abort.abort()
    assert.isTrue(socket.closed)
  })
})

describe("a mistake that does not throw", () => {
  it("warns once of each thing that an authenticator throws, up to a limit", async () => {
    const warnings = await warningsOf(`
      let calls = 0
      const plainAuthenticator = () => {
        if (++calls > 30) return true
        throw new Error(calls < 5 ? "db down" : "fault " + calls)
      }
      const server = new zmq.Pull({plainServer: true, plainAuthenticator})
      await server.bind("tcp://127.0.0.1:*")
      const client = new zmq.Push({plainUsername: "a", plainPassword: "b", reconnectInterval: 1})
      client.events.on("end", () => {})
      client.connect(server.lastEndpoint)
      await server.waitForPeers(); server.close(); client.close()`)
    assert.match(warnings[0], /^PUREZMQ_AUTHENTICATOR_FAILED .*Error: db down/)
    assert.match(warnings[1], /fault 5$/)
    assert.lengthOf(warnings, 16)
  })
})
