/**
 * Calls, aborts, failures, restarts and a hostile peer's commands, in random orders, within one tick
 * and across ticks. With no retries, each call has to end as its own handler decided, and run once.
 */
import {assert} from "chai"
import fc from "fast-check"
import {Dealer, Request, Router, ServiceError} from "../../src/index.js"
import {runs} from "../support/fuzz.js"
import {MockPeer} from "../support/mock-peer.js"
import {EXTENDED} from "../support/services.js"
import {open} from "../support/sockets.js"
import {command, u32} from "../support/wire.js"

const turn = () => new Promise(setImmediate)
const index = fc.nat(1)
const step = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.tuple(
      fc.constant("call"),
      fc.nat(2),
      fc.constantFrom("answer", "slow", "refuse", "large"),
    ),
  },
  {weight: 2, arbitrary: fc.tuple(fc.constant("abort"), fc.nat(3))},
  {weight: 2, arbitrary: fc.tuple(fc.constant("restart"), index)},
  {weight: 4, arbitrary: fc.tuple(fc.constant("wait"), fc.nat(8))},
  fc.tuple(
    fc.constant("meddle"),
    index,
    fc.constantFrom("DRAIN", "DRAINED", "TAKEN", "SERVES", "UNKNOWN"),
  ),
)

async function play(steps) {
  const handled = []
  async function start(endpoint) {
    const router = open(Router)
    await router.bind(endpoint)
    void router.serve(
      async ([name, kind]) => {
        handled.push(String(name))
        for (let i = 0; String(kind) === "slow" && i < 10; i++) await turn()
        if (String(kind) === "refuse") throw new ServiceError("NO", String(name))
        return name
      },
      {concurrency: 3},
    )
    return router
  }
  const servers = [await start("tcp://127.0.0.1:*"), await start("tcp://127.0.0.1:*")]
  const endpoints = servers.map(server => server.lastEndpoint)
  // Each server's restarts and visitors take turns.
  const queues = servers.map(() => Promise.resolve())
  const clients = [open(Dealer), open(Dealer, {sendHighWaterMark: 2}), open(Request)]
  for (const client of clients) for (const endpoint of endpoints) client.connect(endpoint)
  const calls = []
  const actions = {
    call(client, kind) {
      const name = String(calls.length)
      const controller = new AbortController()
      const frames = [name, kind, Buffer.alloc(kind === "large" ? 3_000_000 : 0)]
      const outcome = clients[client]
        .request(frames, {signal: controller.signal})
        .then(String, error =>
          error === controller.signal.reason
            ? "aborted"
            : `${error.code} ${error.cause ?? error.message}`,
        )
      calls.push({name, controller, outcome, expected: kind === "refuse" ? `NO ${name}` : name})
    },
    abort: back => calls.at(-1 - back)?.controller.abort(),
    restart(i) {
      queues[i] = queues[i].then(async () => {
        await servers[i].drain({timeout: -1})
        servers[i] = await start(endpoints[i])
      })
    },
    meddle(i, name) {
      queues[i] = queues[i].then(async () => {
        const peer = await MockPeer.join(servers[i], "REQ", EXTENDED)
        peer.stream.resume().end(command(name, u32(0), [0, 0]))
      })
    },
  }
  for (const [action, ...values] of steps) {
    if (action === "wait") for (let i = 0; i <= values[0] ** 2; i++) await turn()
    else actions[action](...values)
  }
  for (const {outcome, expected, controller} of calls)
    assert.oneOf(await outcome, controller.signal.aborted ? [expected, "aborted"] : [expected])
  await Promise.all(queues)
  await Promise.all([...clients, ...servers].map(socket => socket.drain({timeout: -1})))
  assert.lengthOf(new Set(handled), handled.length)
}

describe("services, in any order of events", () => {
  it("lose no call, run none twice, and drain", async () => {
    await fc.assert(
      fc.asyncProperty(fc.array(step, {minLength: 10, maxLength: 40}), play),
      runs(25),
    )
  })
})
