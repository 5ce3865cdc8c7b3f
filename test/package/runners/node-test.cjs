const {mock, test} = require("node:test")

function fake() {
  mock.timers.reset()
  mock.timers.enable()
}

require("./scenarios.cjs")(test, fake, () => mock.timers.reset())
