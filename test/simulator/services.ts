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
