/**
 * Most faults are two things happening in an order that no test tried. So these try orders at
 * random, within one tick and across ticks, on a Router and its clients. In some runs the program
 * throws wherever it can, and carries on.
 */
import {assert} from "chai"
import fc from "fast-check"
import {once} from "node:events"
import {existsSync, readdirSync} from "node:fs"
import {dirname} from "node:path"
import * as zmq from "../../src/index.js"
import {holdProcess, releaseProcess} from "../../src/platform/node/keep-alive.js"
import {afterTest} from "../support/cleanup.js"
import {runs} from "../support/fuzz.js"
import {aFewTurns} from "../support/services.js"
import {AS_SERVER, bound, freshEndpoint, SERVER, until} from "../support/sockets.js"
import {startWorker} from "../support/threads.js"
import {ModelClient} from "./model/clients.js"
import ModelProgram from "./model/program.cjs"
import ModelServer from "./model/server.cjs"

const NAMES = ["ada", "bob", "asker", "stranger"]
const KEYS = Object.fromEntries(NAMES.map(name => [name, zmq.curveKeyPair()]))

/** What the commands so far let us expect. */
interface Model {
  /** Something has happened that may cost messages. */
  disturbed: boolean
}

interface World {
  server: {[action: string]: (value?) => unknown}
  clients: ModelClient[]
}

const LOSSY = ["unbind", "disconnect", "close", "cut", "revoke"]

function step(actor, action, value) {
  const perform = ({server, clients}: World) =>
    void (actor === "server" ? server : clients[NAMES.indexOf(actor)])[action](value)
  return {actor, action, value, perform}
}

const nothing = fc.constant(undefined)
const onServer = (action, values: fc.Arbitrary<any> = nothing) =>
  values.map(value => step("server", action, value))
const onClient = (action, values: fc.Arbitrary<any> = nothing) =>
  fc.tuple(fc.constantFrom(...NAMES), values).map(([name, value]) => step(name, action, value))

const traffic = fc.oneof(
  {weight: 4, arbitrary: onClient("send", fc.constantFrom(0, 0, 300, 20_000, 300_000))},
  {weight: 3, arbitrary: onServer("receive")},
  {weight: 2, arbitrary: onServer("answer")},
  {weight: 2, arbitrary: onClient("receive")},
  onClient("abort", fc.nat(2)),
  onServer("abort", fc.nat(2)),
)

const upheaval = secure =>
  fc.oneof(
    {weight: 3, arbitrary: onServer("bind")},
    {weight: 3, arbitrary: onClient("connect")},
    onServer("unbind"),
    onServer("close"),
    onServer("cut", fc.nat(3)),
    onClient("disconnect"),
    onClient("close", fc.constantFrom(0, 5)),
    onClient("cut"),
    ...(secure
      ? [
          onServer(
            "revoke",
            fc.constantFrom("ada", "asker").map(name => KEYS[name].publicKey),
          ),
        ]
      : []),
  )

/** Several steps with nothing between them, not even a microtask. */
const inOneTick = steps =>
  fc.array<any>(steps, {minLength: 1, maxLength: 5}).map(all => ({
    check: () => true,
    toString: () =>
      `[${all.map(({actor, action, value}) => `${actor}.${action}(${value ?? ""})`)}]`,
    async run(model: Model, world: World) {
      model.disturbed ||= all.some(({action}) => LOSSY.includes(action))
      for (const {perform} of all) perform(world)
    },
  }))

const turns = fc.integer({min: 1, max: 60}).map(count => ({
  check: () => true,
  toString: () => `${count} turns`,
  async run() {
    for (let i = 0; i < count; i++) await new Promise(setImmediate)
  },
}))

function scenarios(secure) {
  const of = steps =>
    fc.commands([inOneTick(steps), inOneTick(steps), turns], {size: "max", maxCommands: 50})
  const mixed = fc.oneof({weight: 3, arbitrary: traffic}, upheaval(secure))
  return fc.oneof({weight: 4, arbitrary: of(mixed)}, of(traffic))
}

/** A server in a worker takes its steps as it gets them, at its own pace. */
async function threadedServer() {
  const worker = startWorker(`
    const ModelServer = require(${JSON.stringify(require.resolve("./model/server.cjs"))})
    const {parentPort} = require("worker_threads")
    let server
    require(${JSON.stringify(require.resolve("./model/program.cjs"))}).survive(error => server.faults.push(error.stack))
    parentPort.on("message", async ([action, value]) => {
      if (action === "start") server = new ModelServer(zmq, value)
      else if (action === "finish") parentPort.postMessage(await server.finish())
      else server[action](value)
    })
    parentPort.postMessage("ready")`)
  await once(worker, "message")
  return settings => {
    worker.postMessage(["start", settings])
    const finish = async () => (worker.postMessage(["finish"]), (await once(worker, "message"))[0])
    const get = (known, action) => known[action] ?? (value => worker.postMessage([action, value]))
    return new Proxy({endpoint: settings.endpoint, finish}, {get})
  }
}

function assertEachOnceAndInOrder(messages) {
  assert.equal(new Set(messages.map(({text}) => text)).size, messages.length, "a duplicate")
  const last = new Map()
  for (const {text, peer} of messages) {
    const serial = Number(text.split(" ")[1])
    assert.isAbove(serial, last.get(peer) ?? -1, "out of order")
    last.set(peer, serial)
  }
}

const total = (stats, count) => stats.reduce((sum, one) => sum + one[count], 0)

function check(report, clients: ModelClient[], secure, isLossless, isCalm) {
  assert.deepEqual([...report.faults, ...clients.flatMap(client => client.faults)], [])
  assertEachOnceAndInOrder(report.log)
  for (const {text, key} of report.log) {
    const [name] = text.split(" ")
    if (secure) assert.equal(key, KEYS[name].publicKey, "from the wrong peer")
    if (secure) assert.notEqual(name, "stranger", "from a key that was denied")
    if (name !== "asker")
      assert.include(clients[NAMES.indexOf(name)].accepted, text, "never accepted")
  }
  assert.equal(total(report.stats, "received"), report.log.length)
  assert.equal(total(report.stats, "sent"), report.accepted)

  const everyone = [...report.stats]
  for (const {name, sockets, accepted, answers, requests, asks} of clients) {
    const stats = sockets.map(socket => socket.stats)
    everyone.push(...stats)
    for (const {text} of answers) assert.isTrue(text.startsWith(name), "for another peer")
    // Over two connections the server may read, and so answer, in another order.
    if (isCalm) assertEachOnceAndInOrder(answers)
    else assert.equal(new Set(answers.map(({text}) => text)).size, answers.length, "a duplicate")
    assert.equal(total(stats, "received"), asks ? requests : answers.length)
    if (!asks) assert.equal(total(stats, "sent"), accepted.length)
  }
  // What a kernel has taken can be lost without anyone knowing. Within a thread, nothing can.
  const [sent, received, dropped] = ["sent", "received", "dropped"].map(count =>
    total(everyone, count),
  )
  if (isLossless) assert.equal(received + dropped, sent, "the counts do not add up")
  else assert.isAtMost(received, sent)
}

/** With no upheaval, every call that was not aborted ends, and all that was accepted comes back. */
async function assertNothingLost({server, clients}: World, secure) {
  server.echo()
  for (const client of clients.filter(({name}) => !secure || name !== "stranger")) {
    if (client.asks) await Promise.all(client.calls)
    else {
      void (async () => {
        while (!client.socket.closed) await client.receive()
      })()
      const last = client.send(0)
      await until(() => client.accepted.includes(last) && client.answers.at(-1)?.text === last)
      assert.sameMembers(
        client.answers.map(({text}) => text),
        client.accepted,
      )
    }
  }
}

const openFiles = () => (existsSync("/dev/fd") ? readdirSync("/dev/fd").length : 0)
const timers = () => process.getActiveResourcesInfo().filter(name => name === "Timeout").length

/** Our one timer shows by the difference that another hold makes. */
function isProcessHeld() {
  const before = timers()
  holdProcess()
  const isHeld = timers() === before
  releaseProcess()
  return isHeld
}

async function play(createServer, transport, secure, throws, commands) {
  const filesBefore = openFiles()
  const endpoint =
    transport === "ws"
      ? "ws://127.0.0.1:*/model"
      : freshEndpoint(transport === "threads" ? "inproc" : transport)
  const keys = ["ada", "bob", "asker"].map(name => KEYS[name].publicKey)
  const server = createServer({endpoint, security: secure ? AS_SERVER : {}, keys, throws})
  const clients = NAMES.map(name => {
    const security = {curveServerKey: SERVER.publicKey, curveSecretKey: KEYS[name].secretKey}
    return new ModelClient(name, secure ? security : {}, server.endpoint, name === "asker", throws)
  })
  const [model, world] = [{disturbed: false}, {server, clients}]
  let report
  try {
    await fc.asyncModelRun(() => ({model, real: world}), commands)
    if (!model.disturbed) await assertNothingLost(world, secure)
  } finally {
    ;[report] = await Promise.all([server.finish(), ...clients.map(client => client.finish())])
  }
  check(report, clients, secure, transport === "inproc", !model.disturbed)
  if (transport === "ipc") assert.isEmpty(readdirSync(dirname(endpoint.slice("ipc://".length))))
  await until(() => openFiles() <= filesBefore)
  assert.isFalse(isProcessHeld(), "something still holds the process")
}

describe("any order of events", () => {
  // What is made once and kept, such as the I/O thread, is no leak.
  before(async () => (await bound(zmq.Pull, AS_SERVER)).shutdown())

  for (const [transport, secure] of [
    ["tcp", true],
    ["tcp", false],
    ["ipc", true],
    ["ipc", false],
    ["ws", true],
    ["ws", false],
    ["inproc", false],
    ["threads", false],
  ] as const)
    for (const throws of [false, true]) {
      const name = `${transport}${secure ? ", CURVE" : ""}${throws ? ", in a program that throws" : ""}`
      it(`mixes nothing up, and leaves nothing behind: ${name}`, async () => {
        const createServer =
          transport === "threads"
            ? await threadedServer()
            : settings => new ModelServer(zmq, settings)
        const uncaught = []
        if (throws) afterTest(ModelProgram.survive(error => uncaught.push(error)))
        const property = fc.asyncProperty(scenarios(secure), commands =>
          play(createServer, transport, secure, throws, commands),
        )
        await fc.assert(property, {
          ...runs(Math.ceil((transport === "ws" ? 8 : 25) / (throws ? 2 : 1))),
          timeout: 20_000,
          endOnFailure: true,
        })
        // The last throws are still on their way.
        await aFewTurns()
        assert.isEmpty(uncaught)
      })
    }
})
