const {mock, test} = require("node:test")

function fake() {
  mock.timers.reset()
  mock.timers.enable()
}

if (!process.env.FAKE_IN_TEST) fake()
require("./scenarios.cjs")(test, fake, () => mock.timers.reset())
