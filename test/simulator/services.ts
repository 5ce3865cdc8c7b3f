/** Servers and clients for the simulated tests of calls. */
import type {Simulation} from "./simulate.js"

/** A Router that serves. */
export async function service({bound}: Simulation, handler, options = {}, socketOptions = {}) {
  const router = await bound("Router", socketOptions)
  void router.serve(handler, options)
  return router
}

/** A client that has finished its handshake with each server. */
export async function clientOf({connected}: Simulation, type: string, servers, options = {}) {
  const client = connected(type, servers, options)
  await client.waitForPeers([servers].flat().length)
  return client
}

/** How a call has ended: its reply, or what a program can tell of its failure. */
export function outcomeOf(call: Promise<unknown>): Promise<string> {
  return call.then(String, ({code, reason, mayHaveRun}) =>
    reason ? `${reason}, ${mayHaveRun ? "may have run" : "not run"}` : code,
  )
}

/** How often each value occurs. */
export function tally(values: string[]) {
  const counts: Record<string, number> = {}
  for (const value of values) counts[value] = (counts[value] ?? 0) + 1
  return counts
}

/** Makes calls one after another, and tallies how they end. */
export async function callInTurn(client, count: number, options = {}) {
  const outcomes = []
  while (outcomes.length < count) outcomes.push(await outcomeOf(client.request("a", options)))
  return tally(outcomes)
}

export const never = () => new Promise(() => undefined)

export function fails(): never {
  throw new Error("fails")
}

/** All the messages of a stream as text, followed by how it has failed, if it has. */
export async function readAll(stream: AsyncIterable<Buffer[]>): Promise<string[]> {
  const texts = []
  try {
    for await (const frames of stream) texts.push(String(frames))
  } catch (error) {
    texts.push(await outcomeOf(Promise.reject(error)))
  }
  return texts
}

/** Makes generators of numbered messages, and records what becomes of them. */
export function counter({count = Infinity, size = 0, pause = undefined} = {}) {
  const state = {
    started: 0,
    made: 0,
    ended: 0,
    generate: async function* () {
      state.started++
      try {
        for (let i = 0; i < count; i++) {
          if (pause) await pause()
          state.made++
          yield size > 0 ? [i, Buffer.alloc(size)] : i
        }
      } finally {
        state.ended++
      }
    },
  }
  return state
}

/** A handler that answers with the first frame of each message of its body. */
export async function listBody(_, {body}) {
  const texts = []
  for await (const [first] of body) texts.push(String(first))
  return texts.join()
}

/** A service that forwards every call to those behind it. */
export async function broker(simulation: Simulation, workers, backOptions = {}, options = {}) {
  const back = await clientOf(simulation, "Dealer", workers, backOptions)
  const front = await service(simulation, (frames, call) => back.forward(frames, call), options)
  return {front, back}
}
