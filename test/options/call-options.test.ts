import {assert} from "chai"
import {startProgram} from "../support/child.js"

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

describe("a mistake that does not throw", () => {
  for (const [call, advice] of Object.entries({
    'dealer.request("x", {timout: 100})':
      'request has no option "timout", and ignores it. The nearest that it has is "timeout"',
    "dealer.receive({timeout: 100})":
      "Set receiveTimeout on the socket, or pass {signal: AbortSignal.timeout(ms)}",
    "dealer.receiveFrom({timeout: 100})": "Set receiveTimeout",
    'dealer.send("x", {timeout: 100})': "Set sendTimeout",
    "dealer.waitForPeers(2, {timeout: 100})": "pass {signal: AbortSignal.timeout(ms)}",
    "dealer.events.receive({timeout: 100})": "pass {signal",
    "dealer.shutdown({timeout: 100})": "pass {signal",
    "dealer.drain({timeoutMs: 100})": '"timeout"',
    "router.serve(() => {}, {concurency: 2})": '"concurrency"',
    "dealer.consume(() => {}, {onerror() {}})": '"onError"',
    'dealer.connect("inproc://a", {everyAdress: true})': '"everyAddress"',
    'dealer.connect("inproc://a", {routingId: "me"})': "set routingId on the socket",
    'await dealer.bind("tcp://127.0.0.1:*", {sever: {}})': '"server"',
    'await dealer.bind("ws://127.0.0.1:*", (await import("node:http")).createServer())':
      "A server goes in the options, as {server}",
  }))
    it(`warns once: ${call}`, async () => {
      const warnings = await warningsOf(
        call.startsWith("await") ? call : `ignore((async () => ${call})())`,
      )
      assert.lengthOf(warnings, 1)
      assert.match(warnings[0], /^PUREZMQ_UNKNOWN_OPTION /)
      assert.include(warnings[0], advice)
    })

  it("is not seen in options that exist, or in values that have a text of their own", async () => {
    const warnings = await warningsOf(`
      const {signal} = new AbortController()
      if (i === 0) ignore(router.serve(frames => frames, {signal, concurrency: 2, maxWait: 1e5, onError() {}}))
      await dealer.request([1, new URL("http://a.test"), "[object Object]"], {signal, timeout: -1, retries: 1})`)
    assert.isEmpty(warnings)
  })

  it("warns once of an object, or a promise, that is sent as a frame", async () => {
    const warnings = await warningsOf(`
      if (i === 0) ignore(router.serve(() => ({sum: 5})))
      if (String(await dealer.request(Promise.resolve())) !== "[object Object]") process.exit(1)
      await new Promise(setImmediate)`)
    assert.lengthOf(warnings, 2)
    assert.match(warnings[0], /^PUREZMQ_OBJECT_AS_FRAME .*object Promise.*Await it/)
    assert.match(warnings[1], /^PUREZMQ_OBJECT_AS_FRAME .*object Object.*JSON.stringify/)
  })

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
