import {assert} from "chai"
import {histories, type History} from "../simulator/history.js"

interface Call {
  readonly id: string
  readonly client: any
  readonly options: {timeout: number; retries: number; signal: AbortSignal}
  /** How many messages go each way. A call with no `replies` is a request. */
  readonly uploads: number | undefined
  readonly replies: number | undefined
  readonly size: number
  readonly pause: number
  readonly throwsAtEnd: boolean
  runs: number
  /** The runs that have read some of the body. */
  readers: number
  outcome?: any
}

/** Streams and uploads, directly or through a broker, while servers restart and the network fails. */
async function playStreams(history: History) {
  const {chance, oneOf, isGentle, simulation} = history
  const {open, sleep} = simulation
  const workerEndpoints = ["a", "b"].slice(oneOf([0, 1])).map(name => `sim://${name}`)
  const hasBroker = chance(0.5)
  const endpoints = hasBroker ? [...workerEndpoints, "sim://broker"] : workerEndpoints
  const calls = new Map<string, Call>()
  const leaving = new Set()
  /** A failed assertion in a handler would only be an error for its caller. */
  const wrong = []
  let openGenerators = 0

  async function* generate(call: Call, count: number) {
    openGenerators++
    try {
      for (let i = 0; i < count; i++) {
        if (call.pause > 0 && chance(0.3)) await sleep(call.pause)
        yield [`${call.id} ${i}`, Buffer.alloc(call.size)]
      }
    } finally {
      openGenerators--
    }
  }

  /** Returns how many messages there were. */
  async function read(call: Call, messages, onMessage?: (count: number) => boolean) {
    let count = 0
    for await (const [label, padding] of messages) {
      if (String(label) !== `${call.id} ${count++}` || padding.length !== call.size)
        wrong.push(`${call.id} had "${label}" as message ${count}`)
      if (onMessage?.(count)) return undefined
      if (call.pause > 0 && chance(0.3)) await sleep(call.pause)
    }
    return count
  }

  async function handle([id], {body, headers}) {
    const call = calls.get(String(id))
    call.runs++
    const count = await read(call, body, count => void (call.readers += Number(count === 1)))
    if (count !== (call.uploads ?? 0) || headers.id !== call.id)
      wrong.push(`${call.id} had a body of ${count}, and the header ${headers.id}`)
    return call.replies === undefined ? id : answer(call)
  }

  async function* answer(call: Call) {
    yield* generate(call, call.replies)
    if (call.throwsAtEnd) throw new simulation.zmq.ServiceError("NO", call.id)
  }

  async function startServer(endpoint) {
    const server = open("Router", {receiveHighWaterMark: oneOf([2, 1000])})
    await server.bind(endpoint)
    const options = {concurrency: oneOf([1, 3, 100]), onError: () => undefined}
    if (endpoint !== "sim://broker") {
      void server.serve(handle, options)
      return server
    }
    const back = open("Dealer", {maxCallsPerPeer: oneOf([0, 1])})
    for (const worker of workerEndpoints) back.connect(worker)
    void server
      .serve((frames, call) => back.forward(frames, call), options)
      .then(() => back.close())
    return server
  }

  function startClient() {
    const client = open("Dealer", chance(0.2) ? {routingId: `${simulation.sockets.length}`} : {})
    for (const endpoint of hasBroker ? ["sim://broker"] : endpoints) client.connect(endpoint)
    return client
  }

  const servers = await Promise.all(endpoints.map(startServer))
  const clients = [startClient(), startClient()]

  async function call() {
    const controller = new AbortController()
    const size = oneOf([0, 0, 70_000])
    const call: Call = {
      id: `call ${calls.size}`,
      client: oneOf(clients),
      options: {
        timeout: !isGentle && chance(0.3) ? oneOf([30, 500]) : 60_000,
        retries: isGentle ? 0 : oneOf([0, 2]),
        signal: controller.signal,
      },
      uploads: oneOf([undefined, undefined, 0, 6]),
      replies: oneOf([undefined, 0, 1, 6]),
      size,
      pause: oneOf([0, 0, 20]),
      throwsAtEnd: chance(0.1),
      runs: 0,
      readers: 0,
    }
    calls.set(call.id, call)
    if (chance(0.05)) void sleep(oneOf([0, 5])).then(() => controller.abort(new Error("given up")))
    const body = call.uploads === undefined ? undefined : generate(call, call.uploads)
    const options = {...call.options, body, headers: {id: call.id}}
    const leavesAt = chance(0.1) ? 2 : Infinity
    const outcome =
      call.replies === undefined
        ? call.client.request(call.id, options).then(String)
        : read(call, call.client.stream(call.id, options), count => count >= leavesAt)
    call.outcome = await outcome.catch(error => error)
  }

  async function restart(stop) {
    const index = oneOf([...servers.keys()])
    const server = servers[index]
    if (leaving.has(server)) return
    leaving.add(server)
    history.waitFor(stop(server, endpoints[index]))
    await sleep(oneOf([1, 50, 500]))
    servers[index] = await startServer(endpoints[index])
  }

  const replaceClient = () => {
    const [client] = clients.splice(oneOf([0, 1]), 1, startClient())
    leaving.add(client)
    return history.drain(client)
  }
  const drainServer = () => restart(server => history.drain(server))
  const crashServer = () => restart((server, endpoint) => history.crash(server, [endpoint]))

  await history.play([
    ...[call, call, call, call, drainServer, replaceClient],
    ...(isGentle ? [] : [crashServer]),
    ...history.troubles(endpoints),
  ])
  await sleep(10_000)
  assert.deepEqual({wrong, openGenerators}, {wrong: [], openGenerators: 0})
  for (const call of calls.values()) judge(call, isGentle && !leaving.has(call.client), isGentle)
}

function judge(call: Call, mustRun: boolean, isGentle: boolean) {
  const {id, outcome, runs, options} = call
  const what = `${id}, run ${runs} times, ended in ${outcome?.reason} ${outcome?.cause?.message ?? outcome}`
  assert.isAtMost(runs, 1 + options.retries, what)
  assert.isAtMost(call.readers, 1, what)
  if (outcome === undefined || outcome === options.signal.reason) return
  if (typeof outcome !== "object") {
    assert.equal(outcome, call.replies ?? id, what)
    assert.isFalse(call.throwsAtEnd && call.replies !== undefined, what)
  } else if (outcome.code === "NO") {
    assert.deepEqual([call.throwsAtEnd, outcome.message], [true, id])
  } else {
    assert.equal(outcome.code, "EAGAIN", what)
    assert.notInclude(["unsupported", "handler-failed"], outcome.reason, what)
    if (!outcome.mayHaveRun) assert.equal(runs, 0, what)
    if (isGentle) assert.isFalse(mustRun || outcome.mayHaveRun, what)
  }
}

describe("any history of streams, uploads, brokers, restarts and troubles", () => {
  it(
    "gives each stream whole and in order or fails it, and cuts none in a drain",
    histories(80, playStreams),
  )
})
