import {assert} from "chai"
import {once} from "node:events"
import {Context, Pull, Push, Reply, Router} from "../../../src/index.js"
import {BUILT, program, start, startProgram} from "../../support/child.js"
import {MockPeer} from "../../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  connected,
  memoryInUse,
  MiB,
  nextEvent,
  nextFailure,
  open,
  until,
} from "../../support/sockets.js"
import {BLOCK, startWorker} from "../../support/threads.js"
import {greeting, metadata} from "../../support/wire.js"

const ZAP = "inproc://zeromq.zap.01"

const DENY_ALL = `
  const handler = new zmq.Reply(); await handler.bind("${ZAP}")
  require("worker_threads").parentPort?.postMessage("bound")
  for await (const [, id] of handler) await handler.send(["1.0", id, "400", "", "", ""])`

const serving = options => `
  const pull = new zmq.Pull(${JSON.stringify(options)}); await pull.bind("tcp://127.0.0.1:*")
  console.log(pull.lastEndpoint); await pull.receive()`

/** 200 if the server lets a stranger in, and otherwise the status of its denial. */
function verdictAt(server, options: object = AS_CLIENT) {
  const client = connected(Push, server, options)
  const admitted = nextEvent(client, "handshake").then(() => 200)
  return Promise.race([admitted, nextFailure(client).then(({error}) => error.status)])
}

async function denyAll(handler) {
  for await (const [, id] of handler) await handler.send(["1.0", id, "400", "", "", ""])
}

describe("a ZAP handler guards the process", () => {
  it("after another was bound and closed in one tick", async () => {
    const context = new Context()
    const fleeting = open(Reply, {context})
    fleeting.bindSync(ZAP)
    fleeting.close()
    const handler = open(Reply, {context})
    await handler.bind(ZAP)
    void denyAll(handler)
    assert.equal(await verdictAt(await bound(Pull, {context, ...AS_SERVER})), 400)
  })

  for (const [what, options, asClient] of [
    ["CURVE", AS_SERVER, AS_CLIENT],
    ["NULL with a domain", {zapDomain: "test"}, {}],
  ] as any)
    for (const where of ["the main thread", "a sibling"]) {
      it(`from a worker that loaded the package first: ${what} in ${where}`, async () => {
        const server = program(serving(options))
        const parent = `
          new worker_threads.Worker(${JSON.stringify(program(DENY_ALL))}, {eval: true}).once("message", () => {
            ${where === "a sibling" ? `new worker_threads.Worker(${JSON.stringify(server)}, {eval: true})` : server} })`
        assert.equal(
          await verdictAt(await start(process.execPath, ["-e", parent]).line(), asClient),
          400,
        )
      })
    }

  it("from a worker that is busy", async () => {
    const server = await bound(Pull, AS_SERVER)
    assert.equal(await verdictAt(server), 200)
    await once(
      startWorker(BLOCK + DENY_ALL.replace("for await", "block(300); for await")),
      "message",
    )
    assert.equal(await verdictAt(server), 400)
  })

  it("and the sockets that it guarded stay shut when its worker is terminated", async () => {
    const worker = startWorker(DENY_ALL)
    await once(worker, "message")
    const server = await bound(Pull, AS_SERVER)
    assert.equal(await verdictAt(server), 400)
    const neverAsked = await bound(Pull, AS_SERVER)
    await worker.terminate()
    assert.deepEqual([await verdictAt(server), await verdictAt(neverAsked)], [500, 500])
  })

  for (const isGlobal of [true, false])
    for (const order of ["before", "after"])
      it(`if it was bound ${order} the server and has closed unasked: ${isGlobal ? "global" : "own"} context`, async () => {
        const options = isGlobal ? {} : {context: new Context()}
        const handler = open(Reply, options)
        if (order === "before") await handler.bind(ZAP)
        const server = open(Pull, {...options, ...AS_SERVER})
        if (order === "after") await handler.bind(ZAP)
        handler.close()
        await server.bind("tcp://127.0.0.1:*")
        const [status, {error}] = await Promise.all([verdictAt(server), nextFailure(server)])
        assert.equal(status, 500)
        assert.match(error.cause.message, /the ZAP handler that guarded this socket has gone/)
        assert.equal(await verdictAt(await bound(Pull, {...options, ...AS_SERVER})), 200)
      })

  it("but not a later server, for a handler whose worker was terminated before another closed", async () => {
    const child = startProgram(`
      const {once} = require("node:events")
      const worker = new worker_threads.Worker(${JSON.stringify(program(DENY_ALL))}, {eval: true})
      await once(worker, "message"); await worker.terminate()
      new zmq.Pull({curveServer: true}).close()
      const handler = new zmq.Reply(); await handler.bind("${ZAP}"); handler.close()
      ${serving(AS_SERVER)}`)
    assert.equal(await verdictAt(await child.line()), 200)
  })

  it("if it came and went in a worker while the server was there", async () => {
    const server = await bound(Pull, AS_SERVER)
    await once(startWorker(`await new zmq.Reply().bind("${ZAP}")`), "exit")
    assert.equal(await verdictAt(server), 500)
  })

  it("if it was in a worker that loaded the package first, and has died", async () => {
    const server = program(`
      const pull = new zmq.Pull(${JSON.stringify(AS_SERVER)}); await pull.bind("tcp://127.0.0.1:*")
      pull.events.on("handshake:error:auth", () => worker.terminate().then(() => console.log("dead")))
      console.log(pull.lastEndpoint)`)
    const child = start(process.execPath, [
      "-e",
      `const worker = new worker_threads.Worker(${JSON.stringify(program(DENY_ALL))}, {eval: true})
       worker.once("message", () => {${server}})`,
    ])
    const endpoint = await child.line()
    assert.equal(await verdictAt(endpoint), 400)
    await child.line()
    assert.equal(await verdictAt(endpoint), 500)
  })

  it("from another copy of the package in the same thread", async () => {
    const child = startProgram(`
      for (const name in require.cache) delete require.cache[name]
      void (async zmq => {${DENY_ALL}})(require(${JSON.stringify(BUILT)}))
      ${serving(AS_SERVER)}`)
    assert.equal(await verdictAt(await child.line()), 400)
  })

  it("but a worker with no handler anywhere admits, whatever the load order", async () => {
    const server = program(serving(AS_SERVER))
    const parent = `new worker_threads.Worker(${JSON.stringify(server)}, {eval: true})`
    assert.equal(await verdictAt(await start(process.execPath, ["-e", parent]).line()), 200)
  })

  it("and a worker that has no way to know of one denies", async () => {
    const blinded = `require("worker_threads").BroadcastChannel = undefined; ${program(serving(AS_SERVER))}`
    const parent = `new worker_threads.Worker(${JSON.stringify(blinded)}, {eval: true})`
    const env = {...process.env, PUREZMQ_BACKGROUND: "0"}
    assert.equal(await verdictAt(await start(process.execPath, ["-e", parent], {env}).line()), 500)
  })
})

describe("a ZAP request", () => {
  it("is withdrawn when its peer hangs up", async () => {
    const context = new Context()
    const handler = open(Router, {context})
    await handler.bind(ZAP)
    const server = await bound(Pull, {context, zapDomain: "test"})
    const visit = async () => {
      const peer = await MockPeer.dial(server)
      peer.write(greeting())
      await until(() => handler.readable)
      peer.stream.destroy()
      await until(() => handler.peers.length === 0)
      assert.isFalse(handler.readable)
    }
    await visit()
    const before = memoryInUse()
    for (let i = 0; i < 300; i++) await visit()
    assert.isBelow(memoryInUse() - before, 3 * MiB)
  })

  it("has its properties kept apart from those that the peer claims", async () => {
    const context = new Context()
    const handler = open(Reply, {context})
    await handler.bind(ZAP)
    const server = await bound(Router, {context, zapDomain: "test"})
    const properties = {ROLE: "admin", Team: "claimed", "User-Id": "root"}
    void handler
      .receive()
      .then(([, id]) => handler.send(["1.0", id, "200", "", "", metadata({Role: ""})]))
    await MockPeer.join(server, "DEALER", {properties})
    await server.waitForPeers()
    const [{metadata: granted, claims, userId}] = server.peers
    assert.deepEqual([...granted], [["Role", ""]])
    assert.deepEqual(
      [claims.get("role"), claims.get("Team"), claims.get("User-Id"), userId],
      ["admin", "claimed", undefined, undefined],
    )
  })
})
