import {assert} from "chai"
import {histories, type History} from "../simulator/history.js"

const REASONS = [
  "no-peer",
  "denied",
  "overloaded",
  "timeout",
  "connection-lost",
  "closed",
  "handler-failed",
]
const NEVER_RAN = ["no-peer", "denied", "overloaded"]

interface Call {
  readonly id: string
  readonly client: any
  readonly options: {timeout: number; retries: number; signal?: AbortSignal}
  readonly behaviour: "answer" | "refuse" | "throw"
  readonly duration: number
  runs: number
  outcome?: any
}

/** Clients call services that are restarted, over a network that fails. */
async function playCalls(history: History) {
  const {chance, oneOf, isGentle, simulation} = history
  const {open, sleep, zmq} = simulation
  const endpoints = ["a", "b", "c"].slice(oneOf([0, 1, 2])).map(name => `sim://${name}`)
  const calls = new Map<string, Call>()
  const leaving = new Set()

  async function handle([id], {signal}) {
    const call = calls.get(String(id))
    call.runs++
    if (call.duration > 0) await sleep(call.duration)
    if (chance(0.5)) signal.throwIfAborted()
    if (call.behaviour === "refuse") throw new zmq.ServiceError("NO", call.id)
    if (call.behaviour === "throw") throw new Error("a fault")
    return ["answer", id, Buffer.alloc(oneOf([0, 0, 0, 20_000]))]
  }

  /** It knows nothing of calls, and returns every frame before the last three. */
  function startHandWritten(server) {
    void server.consume(
      async frames => {
        const call = calls.get(String(frames.at(-2)))
        call.runs++
        await sleep(call.duration)
        if (!server.closed) await server.send([...frames.slice(0, -2), "answer", call.id])
      },
      {concurrency: 10},
    )
  }

  async function startServer(endpoint) {
    const type = oneOf(["Router", "Router", "Router", "Reply", "hand-written"])
    const limits = {receiveHighWaterMark: oneOf([1, 4, 1000]), sendHighWaterMark: oneOf([2, 1000])}
    const server = open(type === "Reply" ? type : "Router", type === "hand-written" ? {} : limits)
    await server.bind(endpoint)
    if (type === "hand-written") startHandWritten(server)
    else void server.serve(handle, {concurrency: oneOf([1, 3, 100]), onError: () => undefined})
    return server
  }

  function startClient() {
    const type = oneOf(["Dealer", "Dealer", "Request"])
    const client = open(type, {
      sendHighWaterMark: oneOf([2, 1000]),
      immediate: chance(0.2),
      ...(chance(0.2) && {routingId: `client ${simulation.sockets.length}`}),
    })
    // Without an id in the envelope, a reply that follows a routing id cannot be told from the next.
    if (type === "Request" && client.routingId) client.correlate = true
    for (const endpoint of endpoints) client.connect(endpoint)
    return client
  }

  const servers = await Promise.all(endpoints.map(startServer))
  const clients = [startClient(), startClient()]

  async function call(client) {
    const isImpatient = !isGentle && chance(0.4)
    const controller = new AbortController()
    const call: Call = {
      id: `call ${calls.size}`,
      client,
      options: {
        timeout: isImpatient ? oneOf([2, 30, 500]) : 60_000,
        retries: isGentle ? 0 : oneOf([0, 0, 2]),
        signal: controller.signal,
      },
      behaviour: chance(0.9) ? "answer" : oneOf(["refuse", "throw"]),
      duration: oneOf([0, 0, 2, 40]),
      runs: 0,
    }
    calls.set(call.id, call)
    if (chance(0.05)) void sleep(oneOf([0, 5])).then(() => controller.abort(new Error("given up")))
    const message = [call.id, Buffer.alloc(oneOf([0, 0, 0, 30_000]))]
    call.outcome = await client.request(message, call.options).catch(error => error)
  }

  async function restart(index, stop) {
    const server = servers[index]
    if (leaving.has(server)) return
    leaving.add(server)
    history.waitFor(stop(server))
    await sleep(oneOf([1, 50, 500]))
    servers[index] = await startServer(endpoints[index])
  }

  const someServer = () => oneOf([...servers.keys()])
  const one = () => call(oneOf(clients))
  const burst = () => {
    const client = oneOf(clients)
    return Promise.all(Array.from({length: 8}, () => call(client)))
  }
  const replaceClient = () => {
    const [client] = clients.splice(oneOf([0, 1]), 1, startClient())
    leaving.add(client)
    return history.drain(client)
  }
  const drainServer = () => restart(someServer(), server => history.drain(server))
  const crashServer = (index = someServer()) =>
    restart(index, server => history.crash(server, [endpoints[index]]))

  await history.play([
    ...[one, one, one, one, burst, drainServer, drainServer, replaceClient],
    ...(isGentle ? [] : [crashServer]),
    ...history.troubles(endpoints),
  ])
  // Whatever is still on its way has time to run.
  await sleep(10_000)
  for (const call of calls.values()) judge(call, isGentle && !leaving.has(call.client), isGentle)
}

function judge({id, outcome, runs, options, behaviour}: Call, mustRun: boolean, isGentle: boolean) {
  const what = `${id}, run ${runs} times, ended in ${outcome.reason} ${outcome.cause?.message ?? outcome.message}`
  assert.isAtMost(runs, 1 + options.retries, what)
  if (Array.isArray(outcome)) {
    assert.deepEqual(outcome.slice(0, 2).map(String), ["answer", id])
  } else if (outcome.code === "NO") {
    assert.deepEqual([behaviour, outcome.message], ["refuse", id])
  } else if (outcome !== options.signal.reason) {
    assert.equal(outcome.code, "EAGAIN", what)
    assert.include(REASONS, outcome.reason, what)
    if (!outcome.mayHaveRun) assert.equal(runs, 0, what)
    if (NEVER_RAN.includes(outcome.reason) && options.retries === 0)
      assert.isFalse(outcome.mayHaveRun, what)
    if (outcome.reason === "handler-failed") assert.notEqual(behaviour, "answer", what)
    else if (isGentle) assert.isFalse(mustRun || outcome.mayHaveRun, what)
  }
}

describe("any history of calls, restarts and troubles", () => {
  it(
    "ends every call with its own reply or a true reason, and loses none to a drain",
    histories(150, playCalls),
  )
})
