/** Machines that are not like a developer's. */
import {assert} from "chai"
import {Pull} from "../../../src/index.js"
import {program, start, startProgram} from "../../support/child.js"
import {MockPeer} from "../../support/mock-peer.js"
import {runInNamespace} from "../../support/namespace.js"
import {assertCode, bound, open, until} from "../../support/sockets.js"

const IP = `const ip = line => String(require("child_process").execFileSync("ip", line.split(" ")));`

const inNamespace = (test, body) =>
  runInNamespace(test, [process.execPath, "-e", program(`${IP} ip("link set lo up"); ${body}`)])

const under = (limit, body) =>
  start("sh", ["-c", `ulimit ${limit}; exec "$@"`, "sh", process.execPath, "-e", program(body)])

describe("an IPv6 zone", () => {
  it("names its link by number too, and is never ignored", async function () {
    const output = await inNamespace(
      this,
      `ip("link add name left type veth peer name right")
       const sockets = []
       for (const name of ["left", "right"]) {
         ip("link set " + name + " addrgenmode none")
         ip("link set " + name + " up")
         ip("address add fe80::7/64 nodad dev " + name)
       }
       while (Object.keys(require("os").networkInterfaces()).length < 3) await new Promise(setImmediate)
       const at = name => "tcp://[fe80::7%" + parseInt(ip("-o link show dev " + name)) + "]:5555"
       for (const name of ["left", "right"]) {
         const router = sockets[sockets.push(new zmq.Router()) - 1]
         await router.bind(name === "left" ? at(name) : "tcp://[fe80::7%right]:5555")
         router.serve(() => name)
       }
       for (const name of ["left", "right"]) {
         const dealer = sockets[sockets.push(new zmq.Dealer()) - 1]
         dealer.connect(at(name))
         console.log(String(await dealer.request("which")))
       }
       for (const zone of ["99", "nowhere"])
         await new zmq.Pull().bind("tcp://[fe80::7%" + zone + "]:*").catch(e => console.log(e.code))
       for (const socket of sockets) socket.close()`,
    )
    assert.equal(output, "left\nright\nENODEV\nENODEV\n")
  })
})

describe("a client that TCP connects to itself", () => {
  it("leaves the port free for its server", async function () {
    const output = await inNamespace(
      this,
      `require("fs").writeFileSync("/proc/sys/net/ipv4/ip_local_port_range", "50000 50000")
       const dealer = new zmq.Dealer({reconnectInterval: -1})
       const failed = new Promise(resolve => dealer.events.on("close", resolve))
       dealer.connect("tcp://127.0.0.1:50000")
       console.log((await failed).error.code)
       dealer.close()
       await new zmq.Router().bind("tcp://127.0.0.1:50000")`,
    )
    assert.equal(output, "ECONNREFUSED\n")
  })
})

describe("a host that forbids something", () => {
  it("has a wildcard bound for IPv4 if it has no IPv6", async function () {
    const output = await inNamespace(
      this,
      `const refuse = () => Object.assign(new Error(), {code: "EAFNOSUPPORT", syscall: "listen"})
       const {Server} = require("net")
       for (const name of ["listen", "_listen2"]) {
         const real = Server.prototype[name]
         Server.prototype[name] = function (...given) {
           if (globalThis.hasRefused) return real.apply(this, given)
           globalThis.hasRefused = true
           process.nextTick(() => this.emit("error", refuse()))
         }
       }
       const pull = new zmq.Pull({ipv6: true, context: new zmq.Context({background: false})})
       await pull.bind("tcp://*:*")
       console.log(pull.lastEndpoint)`,
    )
    assert.match(output, /^tcp:\/\/0.0.0.0:\d+/)
  })

  it("binds a name if its interfaces cannot be listed", async () => {
    const {done} = startProgram(`
      require("os").networkInterfaces = () => { throw new Error("EACCES") }
      await new zmq.Pull({context: new zmq.Context({background: false})}).bind("tcp://localhost:*")`)
    assert.include(await done, {code: 0, stderr: ""})
  })

  it("has CURVE work or throw under a limit on its address space", async () => {
    const {code, stdout} = await under(
      "-v 4000000",
      `const context = new zmq.Context({background: false})
       const pull = new zmq.Pull({context, curveServer: true, curveSecretKey: zmq.curveKeyPair().secretKey})
       await pull.bind("tcp://127.0.0.1:*").then(() => console.log("bound"), e => console.log(e.message))`,
    ).done
    assert.match(stdout, /^bound|run node with --disable-wasm-trap-handler/)
    assert.equal(code, 0)
  })
})

describe("a process with no file descriptor left", () => {
  const USE_UP = `const spare = []; try { for (;;) spare.push(require("fs").openSync("/dev/null")) } catch {}`

  for (const [taker, spare] of [
    ["a client", 1],
    ["something else", 0],
  ] as any)
    it(`says so when ${taker} has taken the last`, async () => {
      const child = under(
        "-n 100",
        `const pull = new zmq.Pull()
         await pull.bind("tcp://127.0.0.1:*")
         pull.events.on("accept:error", ({error}) => console.log(error.code))
         console.log(pull.lastEndpoint)
         void process.stderr
         ${USE_UP}
         for (const descriptor of spare.slice(0, ${spare})) require("fs").closeSync(descriptor)
         console.log("full")`,
      )
      const lastEndpoint = await child.line()
      await child.line()
      if (spare) await MockPeer.dial({lastEndpoint})
      assert.equal(await child.line(), "EMFILE")
      await child.untilStderr(/PUREZMQ_NO_DESCRIPTORS/)
    })

  it("fails to start the I/O thread, and does not wait for it", async () => {
    const {stdout} = await under(
      "-n 100",
      `const dealer = new zmq.Dealer({context: new zmq.Context({background: true})})
       void process.stdout
       ${USE_UP}
       try { dealer.connect("tcp://127.0.0.1:9") } catch ({code}) { console.log(code) }`,
    ).done
    assert.equal(stdout, "EMFILE\n")
  })
})

describe("reusePort", () => {
  const SHARED = {reusePort: true}

  it("lets sockets share a port's clients, or is ENOTSUP", async () => {
    const first = open(Pull)
    const binding = first.bind("tcp://127.0.0.1:*", SHARED)
    if (process.versions.node.startsWith("20.")) {
      await assertCode(binding, "ENOTSUP")
      return
    }
    await binding
    await assertCode(open(Pull).bind(first.lastEndpoint), "EADDRINUSE")
    const second = open(Pull)
    await second.bind(first.lastEndpoint, SHARED)
    for (let count = 1; first.peers.length === 0 || second.peers.length === 0; count++) {
      await MockPeer.join(first, "PUSH")
      await until(() => first.peers.length + second.peers.length === count)
    }
  })

  it("takes no port from a socket that did not offer it", async () => {
    const {lastEndpoint} = await bound(Pull)
    const code = process.versions.node.startsWith("20.") ? "ENOTSUP" : "EADDRINUSE"
    await assertCode(open(Pull).bind(lastEndpoint, SHARED), code)
  })

  it("is refused where there is no port", async () => {
    for (const endpoint of ["ipc://*", "inproc://a", "udp://127.0.0.1:*"])
      await assertCode(() => open(Pull).bind(endpoint, SHARED), "EINVAL")
  })
})
