import dns from "node:dns"
import {isIP} from "node:net"
import {afterTest} from "./cleanup.js"

const realLookup = dns.lookup as any

/** Node passes even an IP address through `lookup`, which then asks nobody. */
function replaceLookup(
  isLocal: (name: string) => boolean,
  answer: (name: string, family) => unknown,
) {
  dns.lookup = ((name, ...rest) => {
    if (isLocal(name)) return realLookup(name, ...rest)
    void Promise.resolve()
      .then(() => answer(name, rest[0].family))
      .then((all: string[]) => all.map(address => ({address, family: isIP(address)})))
      .then(results => rest.at(-1)(null, results), rest.at(-1))
  }) as any
}

/** `codeFor` gives the error code of each query that bypasses `lookup`. */
export function mockProbes(codeFor: (name: string, family: number) => string) {
  for (const family of [4, 6])
    dns.Resolver.prototype[`resolve${family}`] = (name, done) => done({code: codeFor(name, family)})
}

/** From now on, looking up an outside name in this thread fails the test, and reaches no resolver. */
export function forbidLookups() {
  // To the library's probes, every DNS server is silent.
  mockProbes(() => dns.TIMEOUT)
  replaceLookup(
    name => !name || name === "localhost" || isIP(name) !== 0,
    name => {
      setImmediate(() => {
        throw new Error(`A test looked up ${name}`)
      })
      return []
    },
  )
}

/** Until the test ends, `answer` gives the addresses of every name that this thread looks up. */
export function mockResolver(answer: (name: string, family) => string[] | Promise<string[]>) {
  // A lookup that never ended would hold up those of later tests.
  const end = new Promise(resolve => afterTest(() => (forbidLookups(), resolve([]))))
  replaceLookup(
    name => isIP(name) !== 0,
    (name, family) => Promise.race([answer(name, family), end]),
  )
}
