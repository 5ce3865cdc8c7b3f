/** Measures work in steps of the library's code, which unlike time are the same on any machine. */
import {assert} from "chai"
import {start} from "../support/child.js"

/**
 * Asserts that four times the size takes at most about four times the steps. `body` is that of an async function
 * of `simulation` and `size`. It gets a process of its own, since V8 has only one set of counters.
 */
export async function assertLinear(size: number, body: string) {
  const source = `
    const session = new (require("node:inspector/promises").Session)()
    session.connect()
    ;(async () => {
      await session.post("Profiler.enable")
      await session.post("Profiler.startPreciseCoverage", {callCount: true, detailed: true})
      const {simulate} = require(${JSON.stringify(`${__dirname}/simulate.ts`)})
      for (const size of [${size}, ${4 * size}]) {
        await simulate(async simulation => {${body}})
        const {result} = await session.post("Profiler.takePreciseCoverage")
        const {functions} = result.find(({url}) => url === "simulated-library.js")
        console.log(functions.flatMap(({ranges}) => ranges).reduce((sum, {count}) => sum + count, 0))
      }
    })()`
  const {code, stdout, stderr} = await start(process.execPath, ["-r", "tsx/cjs", "-e", source]).done
  assert.equal(code, 0, stderr)
  const [small, large] = stdout.split("\n").map(Number)
  assert.isBelow(large / small, 4.5, `${small} steps became ${large}`)
}
