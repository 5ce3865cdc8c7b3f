import * as theirs from "zeromq"
import * as theirDraft from "zeromq/draft"
import * as ours from "../../src/index.js"
import {findPython} from "../../scripts/python.js"

// Or a message left in a closed socket would keep libzmq, and so the test run, from ending.
theirs.context.blocky = false

export {ours, theirDraft, theirs}

const runningProxies = new Set()

/** Holds on to the proxy, because zeromq.js crashes if one is garbage-collected while it runs. */
export function runProxy(proxy): Promise<void> {
  runningProxies.add(proxy)
  return proxy.run().finally(() => runningProxies.delete(proxy))
}

/** Runs the same tests on both libraries, so that passing shows that they agree. */
export function describeBoth(title, define: (zmq: any) => void) {
  describe(title, () => {
    describe("zeromq.js", () => define(theirs))
    describe("purezmq", () => define(ours))
  })
}

/** Tests that need a Python module. Under CI, which installs it, its absence is a failure. */
export function describeWithPython(title, module, debianPackage, define: (python: string) => void) {
  const python = findPython(module)
  if (python !== undefined) return describe(title, () => define(python))
  const advice = `no Python here can import ${module}: apt-get install ${debianPackage}`
  return describe(title, () => {
    it("has its Python", function () {
      if (process.env.CI) throw new Error(advice)
      console.log(`\n  Skipping "${title}": ${advice}`)
      this.skip()
    })
  })
}
