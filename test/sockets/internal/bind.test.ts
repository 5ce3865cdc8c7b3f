import {assert} from "chai"
import {Pull} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {bound, nextEvent, open} from "../../support/sockets.js"

describe("a bindSync that fails", () => {
  for (const [what, prepare] of Object.entries({
    "another event has a listener": `pull.events.on("accept", () => undefined)`,
    "an event has been read before": `await Promise.all([pull.events.receive(), pull.bind("tcp://127.0.0.1:*")])`,
  }))
    it(`is not swallowed, though ${what}`, async () => {
      const {lastEndpoint} = await bound(Pull)
      // It throws or rejects, as the version of Node allows.
      const {code, stderr} = await startProgram(`
        const pull = new zmq.Pull(); ${prepare}
        pull.bindSync("${lastEndpoint}"); setTimeout(() => process.exit(0), 5000)`).done
      assert.equal(code, 1)
      assert.include(stderr, "EADDRINUSE")
    })
})

describe("close as a listener", () => {
  it("takes an event for no options", async () => {
    const pull = open(Pull)
    const ended = nextEvent(pull, "end")
    pull.events.on("bind", pull.close.bind(pull))
    await pull.bind("tcp://127.0.0.1:*")
    await ended
    assert.isTrue(pull.closed)
  })
})
