import {assert} from "chai"
import {once} from "node:events"
import {mkdirSync, rmSync, symlinkSync, writeFileSync} from "node:fs"
import {type AddressInfo, connect, createServer} from "node:net"
import {join} from "node:path"
import {pipeline} from "node:stream"
import {curveKeyPair, Dealer, loadCertificate, saveCertificate, z85} from "../src/index.js"
import {ROOT, start} from "./support/child.js"
import {afterTest, scratchFolder} from "./support/cleanup.js"
import {blocksOf} from "./support/docs.js"
import {assertCode, connected, nextEvent} from "./support/sockets.js"

const blocks = ["deploying", "changing-keys", "tracing"]
  .flatMap(page => blocksOf(join(ROOT, `docs/${page}.md`)))
  .map(({code}) => code)
const commands = blocks.filter(text => text.startsWith("npx "))

/** Each file has its name in its first line. */
const files = new Map(
  blocks.filter(text => !commands.includes(text)).map(text => [/^\S+ (.*)/.exec(text)[1], text]),
)

/** What the page leaves to its reader, and a name server that asks nobody. */
const OURS = {
  "handler.mjs": `
    import {once} from "node:events"
    import {ServiceError} from "purezmq"
    let released
    export async function handle([verb]) {
      if (verb == "fail") throw new ServiceError("NO", "it failed")
      if (verb == "hold") {
        released ??= once(process.stdin, "data").then(() => process.stdin.destroy())
        console.log("holding")
        await released
      }
      return String(process.pid)
    }`,
  "caller.mjs": `
    import {createInterface} from "node:readline"
    import {call} from "./client.mjs"
    for await (const line of createInterface(process.stdin))
      call(line).then(String, error => error.code).then(console.log)`,
  "resolver.cjs": `
    const dns = require("node:dns"), {isIP} = require("node:net"), {lookup} = dns
    const all = process.env.ADDRESSES.split(" ").map(address => ({address, family: 4}))
    dns.lookup = (name, ...rest) =>
      isIP(name) ? lookup(name, ...rest) : process.nextTick(rest.at(-1), null, all)`,
}

/** On a busy machine, the page's 3 s could run out while a test holds a call. */
const PATIENT = {"timeout: 3000": "timeout: 25_000"}

type KeyPair = {publicKey: string; secretKey?: string}

/** Its public key would not survive without quotes. */
function awkwardPair() {
  for (;;) {
    const pair = curveKeyPair()
    if (/#/.test(pair.publicKey) && /\$[a-z]/.test(pair.publicKey)) return pair
  }
}

/** A reader's project, with the page's files after `changes`, and its keys. */
async function project(changes: Record<string, string> = {}) {
  const cwd = scratchFolder()
  const at = (name: string) => join(cwd, name)
  for (const name of ["node_modules", "server", "clients"]) mkdirSync(at(name))
  symlinkSync(ROOT, at("node_modules/purezmq"))
  for (const [name, text] of [...files, ...Object.entries(OURS)]) {
    const changed = Object.entries(changes).reduce((all, [from, to]) => all.replace(from, to), text)
    writeFileSync(at(name), changed)
  }
  async function addPair(name: string) {
    const pair = awkwardPair()
    await saveCertificate(at(name), pair)
    return pair
  }
  const [first, alice] = [await addPair("server/first"), await addPair("clients/alice")]

  return {
    at,
    first,
    alice,
    addPair,
    removePair(name: string) {
      for (const suffix of [".key", ".key_secret"]) rmSync(at(name + suffix))
    },
    dealer: (endpoint: string, own: KeyPair = alice, server: KeyPair = first) =>
      connected(Dealer, endpoint, {
        curveServerKey: server.publicKey,
        curveSecretKey: own.secretKey,
      }),

    async service(ENDPOINT = "tcp://127.0.0.1:*", flags: string[] = []) {
      const env = {...process.env, ENDPOINT, MONITOR_HOST: "127.0.0.1", MONITOR_PORT: "0"}
      const service = start(process.execPath, [...flags, "service.mjs"], {cwd, env})
      const [, endpoint, monitorPort] = /on (\S+), .* (\d+)$/.exec(await service.line())
      return {
        ...service,
        endpoint,
        port: Number(endpoint.split(":").pop()),
        pid: String(service.child.pid),
        metrics: async () => (await fetch(`http://127.0.0.1:${monitorPort}`)).text(),
        async signal(name: NodeJS.Signals, answer: string) {
          service.child.kill(name)
          assert.equal(await service.line(), answer)
        },
      }
    },

    /** The page's client, of a service on localhost, or of a name that has `addresses`. */
    client(port: number, addresses?: string, serverKey = first.publicKey) {
      const settings = files
        .get("client.env")
        .replace(/tcp:[^']*/, `tcp://localhost:${port}`)
        .replace(/the 40.*service/, () => serverKey)
        .replace(/the 40.*client/, () => alice.secretKey)
      writeFileSync(at("client.env"), settings)
      const NODE_OPTIONS = `--require ${JSON.stringify(at("resolver.cjs"))}`
      // The I/O thread loads no preload, and so would not ask our resolver.
      const mock = addresses && {NODE_OPTIONS, ADDRESSES: addresses, PUREZMQ_BACKGROUND: undefined}
      const env = {...process.env, ...mock}
      const caller = start(process.execPath, ["--env-file=client.env", "caller.mjs"], {cwd, env})
      const send = (verb: string) => caller.child.stdin.write(`${verb}\n`)
      return {...caller, send, call: (verb = "who") => (send(verb), caller.line())}
    },
  }
}

type Project = Awaited<ReturnType<typeof project>>
type Service = Awaited<ReturnType<Project["service"]>>

const reload = (service: Service) => service.signal("SIGHUP", "reloaded the keys")

async function assertServed(dealer, {pid}: Service) {
  assert.equal(String(await dealer.request("who")), pid)
}

/** `old` is stopped in the middle of a call. That is answered, and new calls go to `next`. */
async function assertHandsOver(
  client: ReturnType<Project["client"]>,
  old: Service,
  startNext: () => Promise<Service>,
) {
  assert.equal(await client.call(), old.pid)
  client.send("hold")
  assert.equal(await old.line(), "holding")
  const next = await startNext()
  await old.signal("SIGTERM", "draining")
  assert.instanceOf(await old.metrics().catch(error => error), Error)
  for (let answer; (answer = await client.call()) !== next.pid;) assert.equal(answer, old.pid)
  old.child.stdin.write("\n")
  assert.equal(await client.line(), old.pid)
  assert.equal(await old.line(), "stopped")
  assert.include(await old.done, {code: 0, stderr: ""})
  assert.equal(await client.call(), next.pid)
}

describe("the pages on deploying, changing keys and tracing", () => {
  it("has no file that is not run here", () => {
    const programs = ["service", "monitor", "client", "keys", "tracing", "otel"].map(
      name => `${name}.mjs`,
    )
    assert.sameMembers([...files.keys()], [...programs, "client.env"])
  })

  it("makes the keys that its service loads", async () => {
    const {at, removePair, service, dealer} = await project()
    const names = ["clients/alice", "server/first"]
    names.forEach(removePair)
    for (const line of commands.join("").trim().split("\n")) {
      const parameters = [join(ROOT, "dist/cli.js"), ...line.split(" ").slice(2)]
      assert.equal((await start(process.execPath, parameters, {cwd: at(".")}).done).code, 0)
    }
    const pairs = await Promise.all(names.map(name => loadCertificate(at(`${name}.key_secret`))))
    const running = await service()
    await assertServed(dealer(running.endpoint, ...pairs), running)
  })

  it("loses no call when a replica behind a name is replaced", async () => {
    const {service, client} = await project(PATIENT)
    const old = await service("tcp://127.0.0.2:*")
    const caller = client(old.port, "127.0.0.2 127.0.0.3")
    await assertHandsOver(caller, old, () => service(`tcp://127.0.0.3:${old.port}`))
  })

  it("loses no call when a replica behind a load balancer is replaced", async () => {
    const {service, client} = await project(PATIENT)
    let ready = await service()
    const balancer = createServer(near => {
      pipeline(near, connect(ready.port, "127.0.0.1"), near, () => near.destroy())
    })
    await once(balancer.listen(0, "127.0.0.1"), "listening")
    afterTest(() => balancer.close())
    const caller = client((balancer.address() as AddressInfo).port)
    await assertHandsOver(caller, ready, async () => (ready = await service()))
  })

  it("exits with 1, and says what was left, when a drain times out", async () => {
    const {service, dealer} = await project({"20_000": "50"})
    const running = await service()
    const failed = assertCode(dealer(running.endpoint).request("hold"), "EAGAIN")
    assert.equal(await running.line(), "holding")
    running.child.kill("SIGTERM")
    const {code, stderr} = await running.done
    assert.equal(code, 1)
    assert.match(stderr, /^the drain timed out, and left /)
    await failed
  })

  it("exports its counts, with every reason at zero from the start", async () => {
    const {service, dealer} = await project()
    const running = await service()
    const client = dealer(running.endpoint)
    await assertServed(client, running)
    const metrics = await running.metrics()
    assert.include(metrics, "zmq_received_total 1\nzmq_sent_total 1\n")
    for (const reason of Object.keys(client.stats.droppedByReason))
      assert.include(metrics, `zmq_dropped_total{reason="${reason}"} 0\n`)
    for (const reason of Object.keys(client.stats.handshakeFailuresByReason))
      assert.include(metrics, `zmq_handshake_failures_total{reason="${reason}"} 0\n`)
  })

  it("logs who failed each handshake and why, and counts each reason apart", async () => {
    const {service, first, alice} = await project()
    const running = await service()
    const stranger = curveKeyPair()
    const tryOnce = (own: KeyPair, server: KeyPair) =>
      connected(Dealer, running.endpoint, {
        curveServerKey: server.publicKey,
        curveSecretKey: own.secretKey,
        reconnectInterval: -1,
      }).events
    async function assertReported(reason: string, publicKey?: string) {
      const [line] = await running.untilStderr(new RegExp(`.*"reason":"${reason}".*\n`))
      const logged = JSON.parse(line)
      assert.match(logged.peerAddress, /^tcp:\/\/127\.0\.0\.1:\d+$/)
      assert.notEqual(logged.peerAddress, running.endpoint)
      assert.equal(logged.publicKey, publicKey)
      assert.isNotEmpty(logged.detail)
      const count = `zmq_handshake_failures_total{reason="${reason}"} 1\n`
      assert.include(await running.metrics(), count)
    }

    tryOnce(stranger, first)
    await assertReported("denied", stranger.publicKey)
    tryOnce(alice, stranger)
    await assertReported("wrong-server-key")
    connect(running.port, "127.0.0.1").end().resume()
    await assertReported("hung-up")
  })

  it("is right about quotes", async () => {
    const file = join(scratchFolder(), "quotes.env")
    writeFileSync(file, `A=a#b$c\nB="a#b$c&d"\nC='a#b$c&d'\nD=a&true\n`)
    const read = async (program: string, ...parameters: string[]) =>
      (await start(program, parameters, {env: {}}).done).stdout
    const print = '[..."ABCD"].map(name => process.env[name]).join()'
    assert.equal(
      await read(process.execPath, `--env-file=${file}`, "-p", print),
      "a,a#b$c&d,a#b$c&d,a&true\n",
    )
    assert.equal(
      await read("/bin/sh", "-c", '. "$0"; echo "$A,$B,$C,$D"', file),
      "a#b,a#b&d,a#b$c&d,\n",
    )
  })

  it("takes a key in hex, and refuses one that was cut short", async () => {
    const {service, client, first} = await project(PATIENT)
    const {port, pid} = await service()
    const hex = z85.decode(first.publicKey).toString("hex")
    assert.equal(await client(port, undefined, hex).call(), pid)
    const {code, stderr} = await client(port, undefined, first.publicKey.split("#")[0]).done
    assert.equal(code, 1)
    assert.match(stderr, /Error: .*curveServerKey/)
  })

  it("changes a client's key, where a client that came too early stays away", async () => {
    const {service, dealer, addPair, removePair} = await project()
    const running = await service()
    const old = dealer(running.endpoint)
    await assertServed(old, running)
    const pair = await addPair("clients/alice-2")
    const early = dealer(running.endpoint, pair)
    await assertCode(early.request("who"), "EAGAIN")

    await reload(running)
    const renewed = dealer(running.endpoint, pair)
    for (const client of [old, renewed]) await assertServed(client, running)
    await assertCode(early.request("who"), "EAGAIN")

    const denied = nextEvent(old, "handshake:error:auth")
    removePair("clients/alice")
    await Promise.all([reload(running), denied])
    await assertServed(renewed, running)
  })

  it("changes the service's key, and shows who is on the old one", async () => {
    const {service, dealer, addPair, removePair, first, alice} = await project()
    const running = await service()
    const second = await addPair("server/second")
    await reload(running)
    const [old, moved] = [first, second].map(pair => dealer(running.endpoint, alice, pair))
    for (const client of [old, moved]) await assertServed(client, running)
    for (const {publicKey} of [first, second])
      assert.include(await running.metrics(), `zmq_clients{server_key="${publicKey}"} 1\n`)

    removePair("server/first")
    await reload(running)
    assert.notInclude(await running.metrics(), first.publicKey)
    await assertServed(moved, running)
  })

  it("keeps its keys when a file is bad or a folder is empty", async () => {
    const {at, service, dealer, addPair, removePair} = await project()
    const running = await service()
    async function assertKept(reason: RegExp) {
      running.child.kill("SIGHUP")
      await running.untilStderr(reason)
      await assertServed(dealer(running.endpoint), running)
    }
    removePair("clients/alice")
    await assertKept(/kept the old keys: the clients folder has no keys/)
    await addPair("clients/bob")
    removePair("server/first")
    await assertKept(/kept the old keys: .*curveSecretKeys/)
    writeFileSync(at("clients/bob.key"), "not a key")
    await assertKept(/kept the old keys: .*bob\.key/)
  })

  it("refuses and counts a request that has waited too long", async () => {
    const {service, dealer} = await project({"concurrency: 50": "concurrency: 1"})
    const running = await service()
    const client = dealer(running.endpoint)
    const held = client.request("hold")
    assert.equal(await running.line(), "holding")
    assert.equal((await assertCode(client.request("who"), "EAGAIN")).reason, "overloaded")
    assert.include(await running.metrics(), 'zmq_dropped_total{reason="overloaded"} 1\n')
    running.child.stdin.write("\n")
    assert.equal(String(await held), running.pid)
  })

  it("carries an OpenTelemetry trace across a broker", async () => {
    const {at} = await project()
    symlinkSync(join(ROOT, "node_modules/@opentelemetry"), at("node_modules/@opentelemetry"))
    const program = `
      import {trace} from "@opentelemetry/api"
      import * as sdk from "@opentelemetry/sdk-trace-node"
      import {Dealer, Router} from "purezmq"
      import {traced, traceHeaders} from "./otel.mjs"
      const spans = new sdk.InMemorySpanExporter()
      new sdk.NodeTracerProvider({spanProcessors: [new sdk.SimpleSpanProcessor(spans)]}).register()
      async function clientOf(handler) {
        const [router, dealer] = [new Router(), new Dealer()]
        await router.bind("tcp://127.0.0.1:*")
        router.serve(handler)
        dealer.connect(router.lastEndpoint)
        return dealer
      }
      const back = await clientOf(traced(() => ""))
      const client = await clientOf((frames, call) => back.forward(frames, call))
      await trace.getTracer("test").startActiveSpan("parent", async parent => {
        await client.request("", {method: "add", headers: traceHeaders()})
        const [{name, parentSpanContext}] = spans.getFinishedSpans()
        console.log(name, parentSpanContext.isRemote, parentSpanContext.spanId === parent.spanContext().spanId)
        process.exit()
      })`
    writeFileSync(at("main.mjs"), program)
    const outcome = await start(process.execPath, [at("main.mjs")]).done
    assert.include(outcome, {stdout: "add true true\n", stderr: ""})
  })

  it("logs each run of the handler", async () => {
    const {service, dealer, alice} = await project()
    const running = await service(undefined, ["--import", "./tracing.mjs"])
    const client = dealer(running.endpoint)
    await assertServed(client, running)
    await assertCode(client.request("fail"), "NO")
    for (const outcome of [{}, {error: "it failed"}]) {
      const {ms, ...rest} = JSON.parse(await running.line())
      assert.isNumber(ms)
      assert.deepEqual(rest, {client: alice.publicKey, ...outcome})
    }
  })
})
