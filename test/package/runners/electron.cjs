/** In Electron's renderer the global timers are the browser's, whose handles are numbers. */
const {test} = require("node:test")
const timers = require("node:timers")

for (const kind of ["Timeout", "Interval"]) {
  globalThis[`set${kind}`] = (...parameters) => Number(timers[`set${kind}`](...parameters))
  globalThis[`clear${kind}`] = id => timers[`clear${kind}`](Number(id))
}

const nothing = () => undefined
require("./scenarios.cjs")(test, nothing, nothing)
