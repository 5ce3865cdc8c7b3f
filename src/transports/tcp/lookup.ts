/**
 * `dns.lookup`, which alone knows the system's rules for names. It cannot be cancelled, and while a DNS
 * server is silent it blocks one of the two threads that all of a process's lookups share. So ours take
 * turns on one. A lookup that is unlikely to block may pass the line, one at a time.
 */
import dns from "node:dns"
import {readFile} from "node:fs/promises"
import {after, type Timer} from "../../platform/node/clock.js"

/** In ms: how long a lookup waits in line before it tries to pass, and then for a DNS server. */
const PATIENCE = 50
const PROBE_TIMEOUT = 1000

type Done = (result: string[] | Error) => void

interface Lookup {
  readonly key: string
  readonly host: string
  readonly family: number
  readonly waiters: Set<Done>
  timer?: Timer
}

/** Those in line or under way. All who ask the same share one. */
const lookups = new Map<string, Lookup>()
const line = new Set<Lookup>()
const probes = new Set<dns.Resolver>()
let isThreadTaken = false
let lastToPass = Promise.resolve()

/** A `family` of 0 is both. Returns a function that ends the wait, and with it a lookup that is still in line. */
export function lookUp(host: string, family: number, done: Done): () => void {
  const key = `${family} ${host}`
  const lookup = lookups.get(key) ?? joinLine(key, host, family)
  lookup.waiters.add(done)
  takeTurn()
  return () => void lookup.waiters.delete(done)
}

function joinLine(key: string, host: string, family: number): Lookup {
  const lookup = {key, host, family, waiters: new Set<Done>()}
  lookups.set(key, lookup)
  line.add(lookup)
  passLater(lookup)
  return lookup
}

function takeTurn(): void {
  for (const lookup of line) {
    if (isThreadTaken) return
    isThreadTaken = start(lookup, () => {
      isThreadTaken = false
      // Nothing of ours is under way until this timer, so a process that has finished can end.
      for (const resolver of probes) resolver.cancel()
      after(0, takeTurn)
    })
  }
}

function passLater(lookup: Lookup): void {
  lookup.timer = after(PATIENCE, () => void pass(lookup))
}

async function pass(lookup: Lookup): Promise<void> {
  if (lookup.waiters.size === 0) return
  const outcomes = (await isInHostsFile(lookup.host)) ? [] : await probe(lookup.host)
  if (!line.has(lookup) || outcomes.includes(dns.TIMEOUT)) return
  if (outcomes.includes(dns.CANCELLED)) passLater(lookup)
  else lastToPass = lastToPass.then(startBesideLine.bind(undefined, lookup))
}

function startBesideLine(lookup: Lookup): Promise<void> {
  return new Promise(onEnd => {
    if (!line.has(lookup) || !start(lookup, onEnd)) onEnd()
  })
}

/** Returns false if nobody wants it any more. */
function start(lookup: Lookup, onEnd: () => void): boolean {
  const {key, host, family, waiters, timer} = lookup
  line.delete(lookup)
  timer?.cancel()
  if (waiters.size === 0) return !lookups.delete(key)
  dns.lookup(host, {all: true, family}, (error, found) => {
    lookups.delete(key)
    onEnd()
    for (const done of waiters) done(error ?? found.map(({address}) => address))
  })
  return true
}

async function isInHostsFile(host: string): Promise<boolean> {
  const text = await readFile("/etc/hosts", "latin1").catch(() => "")
  return text.replace(/#.*/g, "").split(/\s+/).includes(host)
}

/** Asks DNS about both families, and blocks no thread. Gives the errors' codes: even "no such name" is an answer. */
async function probe(host: string): Promise<unknown[]> {
  const resolver = new dns.Resolver({timeout: PROBE_TIMEOUT, tries: 1})
  const ask = (method: "resolve4" | "resolve6"): Promise<unknown> =>
    new Promise(resolve => {
      resolver[method](host, error => {
        resolve(error?.code)
      })
    })
  probes.add(resolver)
  const outcomes = await Promise.all([ask("resolve4"), ask("resolve6")])
  probes.delete(resolver)
  return outcomes
}
