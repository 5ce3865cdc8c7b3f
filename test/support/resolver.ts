import dns from "node:dns"
import {isIP} from "node:net"
import {afterTest} from "./cleanup.js"

const realLookup = dns.lookup as any

/** Node passes even an IP address through `lookup`, which then asks nobody. */
function replaceLookup(isLocal: (name: string) => boolean, answer: (name: string) => unknown) {
  dns.lookup = ((name, ...rest) => {
    if (isLocal(name)) return realLookup(name, ...rest)
    void Promise.resolve(name)
      .then(answer)
      .then((all: string[]) => all.map(address => ({address, family: isIP(address)})))
      .then(results => rest.at(-1)(null, results), rest.at(-1))
  }) as any
}

/** From now on, looking up an outside name in this thread fails the test, and reaches no resolver. */
export function forbidLookups() {
  replaceLookup(
    name => !name || name === "localhost" || isIP(name) !== 0,
    name =>
      new Promise(() =>
        setImmediate(() => {
          throw new Error(`A test looked up ${name}`)
        }),
      ),
  )
}

/** Until the test ends, `answer` gives the addresses of every name that this thread looks up. */
export function mockResolver(answer: (name: string) => string[] | Promise<string[]>) {
  afterTest(forbidLookups)
  replaceLookup(name => isIP(name) !== 0, answer)
}
