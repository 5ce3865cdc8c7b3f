import {assert} from "chai"
import {once} from "node:events"
import {existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync} from "node:fs"
import {connect} from "node:net"
import {networkInterfaces} from "node:os"
import {dirname} from "node:path"
import {Context, Pull, Push} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {afterTest} from "../support/cleanup.js"
import {itWithIpv6} from "../support/namespace.js"
import {mockResolver} from "../support/resolver.js"
import {
  assertCode,
  bound,
  connected,
  failureOf,
  freshEndpoint,
  nextEvent,
  open,
  portOf,
  receiveText,
  until,
} from "../support/sockets.js"

const interfaces = Object.entries(networkInterfaces())
const [LOOPBACK] = interfaces.find(([, all]) => all.some(({address}) => address === "127.0.0.1"))
const itOnLinux = process.platform === "linux" ? it : it.skip

async function boundAt(endpoint, options = {}) {
  const pull = open(Pull, options)
  await pull.bind(endpoint)
  return pull
}

/** Returns the Peer that the receiver sees. */
async function deliver(pull, endpoint = pull.lastEndpoint, options = {}) {
  await connected(Push, endpoint, options).send("hello")
  const {frames, peer} = await pull.receiveFrom()
  assert.equal(String(frames), "hello")
  return peer
}

describe("tcp", () => {
  it("binds a wildcard host, an interface and a host name", async () => {
    for (const [host, shown] of [
      ["*", "0.0.0.0"],
      [LOOPBACK, "127.0.0.1"],
      ["localhost", "127.0.0.1"],
    ]) {
      const pull = await boundAt(`tcp://${host}:*`)
      assert.equal(pull.lastEndpoint, `tcp://${shown}:${portOf(pull)}`)
      await deliver(pull, `tcp://localhost:${portOf(pull)}`)
    }
  })

  itWithIpv6("speaks IPv6 without being told to", async () => {
    assert.match((await deliver(await boundAt("tcp://[::1]:*"))).address, /^tcp:\/\/\[::1\]:\d+$/)
  })

  itWithIpv6("serves both families on a wildcard with ipv6, and filters both", async () => {
    const pull = open(Pull, {ipv6: true, tcpAcceptFilter: "127.0.0.0/8"})
    pull.tcpAcceptFilter = "::1"
    await pull.bind("tcp://*:0")
    assert.match((await deliver(pull, `tcp://127.0.0.1:${portOf(pull)}`)).address, /^tcp:\/\/127/)
    await deliver(pull, `tcp://[::1]:${portOf(pull)}`)
  })

  itOnLinux("connects from a source address, which tcpAcceptFilter judges", async () => {
    const pull = await bound(Pull, {tcpAcceptFilter: "127.0.0.8/31"})
    const from = source => `tcp://${source}:0;127.0.0.1:${portOf(pull)}`
    const refused = nextEvent(pull, "accept:error")
    await connected(Push, from(LOOPBACK)).send("from the wrong address")
    assert.equal((await refused).error.code, "EACCES")
    assert.match((await deliver(pull, from("127.0.0.9"))).address, /^tcp:\/\/127\.0\.0\.9:/)
  })

  itOnLinux("turns keep-alive on", async () => {
    const pull = await bound(Pull)
    const {address} = await deliver(pull, undefined, {tcpKeepalive: 1, tcpKeepaliveIdle: 500})
    const port = Number(address.split(":").pop()).toString(16).toUpperCase().padStart(4, "0")
    const timer = () =>
      readFileSync("/proc/net/tcp", "utf8")
        .split("\n")
        .map(line => line.trim().split(/\s+/))
        .find(fields => fields[1]?.endsWith(`:${port}`) && fields[3] === "01")[5]
    await until(() => timer().startsWith("02:"))
    assert.closeTo(parseInt(timer().slice(3), 16) / 100, 500, 30)
  })

  it("has several endpoints, and removes each alone", async () => {
    const pull = await bound(Pull)
    const first = pull.lastEndpoint
    await pull.bind(freshEndpoint("ipc"))
    const second = pull.lastEndpoint
    await pull.bind(freshEndpoint())
    const push = connected(Push, first)
    push.connect(second)
    push.connect(pull.lastEndpoint)
    await push.waitForPeers(3)
    await pull.unbind(first)
    await boundAt(first).then(other => other.close())
    push.disconnect(first)
    push.disconnect(second)
    for (const text of ["a", "b"]) await push.send(text)
    assert.deepEqual(
      [await receiveText(pull), await receiveText(pull), push.peers.length],
      [["a"], ["b"], 1],
    )
  })

  it("says what is wrong with a malformed endpoint", async () => {
    for (const [endpoint, pattern] of [
      ["127.0.0.1:5555", /transport:\/\/address/],
      ["tcp://127.0.0.1", /no port/],
      ["tcp://[::1]", /no port/],
      ["tcp://:5555", /host is missing/],
      ["tcp://127.0.0.1:http", /port "http"/],
      ["tcp://127.0.0.1:65536", /port "65536"/],
      ["tcp://*:5555", /only bind takes a wildcard/],
      ["tcp://two words:5555", /not a host name/],
      ["pgm://127.0.0.1:5555", /no pgm transport/],
      ["ipc://@", /needs a name/],
    ] as any) {
      assert.match((await failureOf(() => open(Push).connect(endpoint))).cause.message, pattern)
    }
  })

  it("reports a bindSync that fails later", async () => {
    const {lastEndpoint} = await bound(Pull)
    const second = open(Pull, {context: new Context({background: false})})
    const failed = nextEvent(second, "bind:error")
    second.bindSync(lastEndpoint)
    assert.equal((await failed).error.code, "EADDRINUSE")
    assert.isNull(second.lastEndpoint)
    const {code, stderr} = await startProgram(`new zmq.Pull().bindSync("${lastEndpoint}")`).done
    assert.deepEqual([code, /EADDRINUSE/.test(stderr)], [1, true])
  })
})

describe("a host name", () => {
  // The resolver is mocked in this thread only, so whatever looks a name up has to stay here.
  const here = {context: new Context({background: false})}

  it("is resolved afresh until it exists", async () => {
    const pull = await bound(Pull)
    let lookups = 0
    mockResolver(() => (++lookups < 3 ? Promise.reject(new Error("not found")) : ["127.0.0.1"]))
    await deliver(pull, `tcp://late.test:${portOf(pull)}`, here)
    assert.equal(lookups, 3)
  })

  it("that is unknown cannot be bound", async () => {
    mockResolver(() => Promise.reject(new Error("not found")))
    await assertCode(open(Pull, here).bind("tcp://unknown.test:*"), "ENODEV")
  })

  it("that resolves after a disconnect is not connected to", async () => {
    const pull = await bound(Pull)
    let answer
    mockResolver(() => new Promise(resolve => (answer = resolve)))
    const endpoint = `tcp://slow.test:${portOf(pull)}`
    const push = connected(Push, endpoint, here)
    await until(() => answer)
    push.disconnect(endpoint)
    answer(["127.0.0.1"])
    await deliver(pull)
    assert.lengthOf(pull.peers, 1)
    assert.equal(pull.stats.handshakeFailures, 0)
  })

  it("that never resolves runs into connectTimeout", async () => {
    mockResolver(() => new Promise(() => undefined))
    const push = connected(Push, "tcp://never.test:1", {
      ...here,
      connectTimeout: 5,
      immediate: true,
      sendTimeout: 0,
    })
    await nextEvent(push, "connect:retry")
    assert.match((await failureOf(push.send("x"))).cause.message, /connectTimeout/)
  })

  itOnLinux("is reached past a first address that refuses, and one that is silent", async () => {
    const pull = await bound(Pull)
    const port = portOf(pull)
    // A listener that never accepts, with its backlog full, ignores further connections.
    await startProgram(`
      require("net").createServer().listen({host: "127.0.0.3", port: ${port}, backlog: 1}, () => {
        console.log("listening"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0) })`).line()
    for (let i = 0; i < 2; i++) {
      const filler = connect(port, "127.0.0.3").on("error", () => undefined)
      afterTest(() => filler.destroy())
      await once(filler, "connect")
    }
    mockResolver(() => ["127.0.0.2", "127.0.0.3", "127.0.0.1"])
    await deliver(pull, `tcp://several.test:${port}`, here)
  })
})

describe("ipc", () => {
  const pathOf = endpoint => endpoint.slice("ipc://".length)

  it("makes up a path for a wildcard, and leaves nothing behind", async () => {
    const pull = await boundAt("ipc://*")
    const path = pathOf(pull.lastEndpoint)
    await deliver(pull)
    await pull.shutdown()
    assert.isFalse(existsSync(dirname(path)))
  })

  itOnLinux("has abstract names", async () => {
    const pull = await boundAt(`ipc://@purezmq-test-${process.pid}`)
    await deliver(pull)
    await assertCode(open(Pull).bind(pull.lastEndpoint), "EADDRINUSE")
  })

  it("does not take over a path that is in use", async () => {
    const pull = await bound(Pull, {}, "ipc")
    await assertCode(open(Pull).bind(pull.lastEndpoint), "EADDRINUSE")
    await deliver(pull)
  })

  it("refuses a path that ends in a slash, at which no client could connect", async () => {
    const endpoint = freshEndpoint("ipc")
    await assertCode(open(Pull).bind(`${endpoint}/`), "ENOENT")
    assert.isEmpty(readdirSync(dirname(pathOf(endpoint))))
  })

  it("names ipcTakeover, which takes a path over and leaves the old connections alone", async () => {
    const old = await bound(Pull, {}, "ipc")
    const push = connected(Push, old)
    await push.waitForPeers()
    const {cause} = await assertCode(open(Pull).bind(old.lastEndpoint), "EADDRINUSE")
    assert.match(cause.message, /ipcTakeover/)
    await deliver(await boundAt(old.lastEndpoint, {ipcTakeover: true}))
    await push.send("still here")
    assert.deepEqual(await receiveText(old), ["still here"])

    const file = freshEndpoint("ipc")
    writeFileSync(pathOf(file), "precious")
    await assertCode(open(Pull, {ipcTakeover: true}).bind(file), "EADDRINUSE")
    assert.deepEqual(readdirSync(dirname(pathOf(file))), ["socket"])
  })

  for (const ending of [
    "pull.close()",
    "await pull.unbind(pull.lastEndpoint)",
    "",
    "process.exit()",
  ]) {
    it(`removes its own file and not a successor's, on ${ending || "the end of the program"}`, async () => {
      const [taken, kept] = [freshEndpoint("ipc"), freshEndpoint("ipc")]
      const old = startProgram(`
        const [pull, other] = [new zmq.Pull(), new zmq.Pull()]
        await pull.bind("${taken}"); await other.bind("${kept}"); console.log("bound")
        await require("events").once(process.stdin.resume(), "end"); ${ending}`)
      await old.line()
      rmSync(pathOf(taken))
      const successor = await boundAt(taken)
      old.child.stdin.end()
      await old.done
      assert.deepEqual(readdirSync(dirname(pathOf(taken))), ["socket"])
      assert.isEmpty(readdirSync(dirname(pathOf(kept))))
      await deliver(successor)
    })
  }

  itOnLinux("binds the longest path that there can be", async () => {
    const folder = dirname(pathOf(freshEndpoint("ipc")))
      .concat("/")
      .padEnd(105, "x")
    mkdirSync(folder)
    await deliver(await boundAt(`ipc://${folder}/s`))
  })

  it("replaces a stale socket file, and leaves any other file alone", async () => {
    const endpoint = freshEndpoint("ipc")
    await startProgram(
      `await new zmq.Pull().bind("${endpoint}"); process.kill(process.pid, "SIGKILL")`,
    ).done
    assert.isTrue(existsSync(pathOf(endpoint)))
    await deliver(await boundAt(endpoint))

    const file = freshEndpoint("ipc")
    writeFileSync(pathOf(file), "precious")
    await assertCode(open(Pull).bind(file), "EADDRINUSE")
    assert.equal(readFileSync(pathOf(file), "utf8"), "precious")
  })
})
