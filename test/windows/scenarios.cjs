/** Runs on Node for Windows, with the built package: `scenarios.cjs NAME JSON`. */
const assert = require("node:assert/strict")
const {spawn} = require("node:child_process")
const {randomBytes, randomUUID} = require("node:crypto")
const {once} = require("node:events")
const {mkdtempSync, rmSync} = require("node:fs")
const {createServer} = require("node:net")
const {tmpdir} = require("node:os")
const {join} = require("node:path")
const zmq = require("../../dist/index.js")
const {Datagram, Dish, Radio} = require("../../dist/draft.js")

const PIPES = "ipc://\\\\.\\pipe\\"
const BACKLOG = 2000

const freshPipe = () => `${PIPES}test-${randomUUID()}`
const nextEvent = (socket, type) => new Promise(resolve => socket.events.on(type, resolve))

async function roundTrips(endpoint, asServer, asClient) {
  const [server, client] = [new zmq.Reply(asServer), new zmq.Request(asClient)]
  await server.bind(endpoint)
  client.connect(server.lastEndpoint)
  for (const body of [Buffer.from("hello"), randomBytes(1024 ** 2)]) {
    await client.send(body)
    await server.send(await server.receive())
    assert.ok(body.equals((await client.receive())[0]), endpoint)
  }
  await Promise.all([client.shutdown(), server.shutdown()])
}

const SCENARIOS = {
  async exchange() {
    const {publicKey, secretKey} = zmq.curveKeyPair()
    const plainAuthenticator = () => true
    for (const [asServer, asClient] of [
      [{}, {}],
      [
        {plainServer: true, plainAuthenticator},
        {plainUsername: "ada", plainPassword: "secret"},
      ],
      [{curveServer: true, curveSecretKey: secretKey}, {curveServerKey: publicKey}],
    ]) {
      for (const endpoint of ["tcp://127.0.0.1:*", "inproc://name", freshPipe(), "ipc://*"]) {
        await roundTrips(endpoint, asServer, asClient)
      }
    }
  },

  async keyFiles() {
    const folder = mkdtempSync(join(tmpdir(), "purezmq-test-"))
    const base = name => join(folder, name)
    for (const name of ["server", "zoë"]) await zmq.saveCertificate(base(name), zmq.curveKeyPair())
    await assert.rejects(zmq.saveCertificate(base("server"), zmq.curveKeyPair()), {code: "EEXIST"})
    const asServer = {
      curveServer: true,
      curveSecretKey: (await zmq.loadCertificate(base("server.key_secret"))).secretKey,
      curveAuthenticator: await zmq.loadAllowlist(folder),
    }
    const asClient = {
      curveServerKey: (await zmq.loadCertificate(base("server.key"))).publicKey,
      curveSecretKey: (await zmq.loadCertificate(base("zoë.key_secret"))).secretKey,
    }
    await roundTrips("tcp://127.0.0.1:*", asServer, asClient)
    rmSync(folder, {recursive: true})
  },

  async pipeLife() {
    const endpoint = freshPipe()
    const push = new zmq.Push({reconnectInterval: 10})
    push.connect(endpoint)
    for (const body of ["before the bind", "after a restart"]) {
      await push.send(body)
      const pull = new zmq.Pull()
      await pull.bind(endpoint)
      assert.equal(String(await pull.receive()), body)
      await Promise.all([nextEvent(push, "disconnect"), pull.shutdown()])
    }
    push.close()
  },

  async pipeInUse() {
    // Wine lets even two of Node's own servers have one name.
    const path = freshPipe().slice("ipc://".length)
    const listen = () => once(createServer().listen(path).unref(), "listening")
    await listen()
    if (await listen().then(Boolean, () => false)) return "skipped"
    await assert.rejects(new zmq.Pull({ipcTakeover: true}).bind(`ipc://${path}`), {
      code: "EADDRINUSE",
    })
  },

  async pipeLinger() {
    const pull = new zmq.Pull({receiveHighWaterMark: 10})
    await pull.bind(freshPipe())
    const parameters = [__filename, "sendAndLeave", JSON.stringify(pull.lastEndpoint)]
    const exited = once(spawn(process.execPath, parameters, {stdio: "ignore"}), "exit")
    for (let i = 0; i < BACKLOG; i++) assert.equal(String((await pull.receive())[0]), String(i))
    assert.deepEqual(await exited, [0, null])
  },

  async sendAndLeave(endpoint) {
    const push = new zmq.Push()
    push.connect(endpoint)
    for (let i = 0; i < BACKLOG; i++) await push.send([String(i), Buffer.alloc(1000)])
    push.close()
  },

  async pipeNames() {
    assert.equal(zmq.capability.ipc, false)
    for (const [endpoint, code] of [
      ["ipc:///tmp/socket", "EPROTONOSUPPORT"],
      ["ipc://C:\\socket", "EPROTONOSUPPORT"],
      ["ipc://\\\\localhost\\pipe\\name", "EPROTONOSUPPORT"],
      [PIPES, "EINVAL"],
      [`${PIPES}..\\C:\\socket`, "EINVAL"],
      [PIPES + "x".repeat(256), "ENAMETOOLONG"],
    ]) {
      await assert.rejects(new zmq.Pull().bind(endpoint), {code, address: endpoint})
      assert.throws(() => new zmq.Push().connect(endpoint), {code, address: endpoint})
    }
    await roundTrips(freshPipe().replaceAll("\\", "/"))
  },

  async tcp({endpoint, options, proxy}) {
    for (const socksProxy of [null, proxy]) {
      const client = new zmq.Dealer({...options, socksProxy})
      client.connect(socksProxy ? "tcp://feed.invalid:1" : endpoint)
      await client.send("hello")
      assert.equal(String(await client.receive()), "hello")
    }
  },

  async udp({server, gone}) {
    const [datagram, dish, radio] = [new Datagram(), new Dish(), new Radio()]
    for (const socket of [datagram, dish]) await socket.bind("udp://127.0.0.1:*")
    for (const address of [gone, server]) await datagram.send([address, "hello"])
    assert.deepEqual((await datagram.receive()).map(String), [`${server}\0`, "hello"])
    dish.join("g")
    radio.connect(dish.lastEndpoint)
    await radio.send("hello", {group: "g"})
    assert.equal(String((await dish.receive())[0]), "hello")
  },
}

assert.equal(process.platform, "win32")
const [name, given] = process.argv.slice(2)
void SCENARIOS[name](JSON.parse(given)).then((outcome = "passed") => console.log(outcome))
