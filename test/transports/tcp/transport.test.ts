import {assert} from "chai"
import {readFileSync} from "node:fs"
import {networkInterfaces} from "node:os"
import {Context, Pull, Push} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {itWithIpv6} from "../../support/namespace.js"
import {
  bound,
  connected,
  failureOf,
  freshEndpoint,
  nextEvent,
  open,
  portOf,
  receiveText,
  until,
} from "../../support/sockets.js"
import {itOnLinux, boundAt, deliver} from "../../support/endpoints.js"

const interfaces = Object.entries(networkInterfaces())
const [LOOPBACK] = interfaces.find(([, all]) => all.some(({address}) => address === "127.0.0.1"))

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
