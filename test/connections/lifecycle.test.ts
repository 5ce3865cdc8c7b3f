import {assert} from "chai"
import {Dealer} from "../../src/index.js"
import {connected, freshEndpoint, open, receiveText} from "../support/sockets.js"

describe("a bind that is undone in the same tick", () => {
  for (const transport of ["tcp", "ipc", "inproc"])
    for (const undo of ["close", "unbindSync"]) {
      it(`leaves the next one alone: ${transport}, ${undo}`, async () => {
        const [first, second] = [open(Dealer), open(Dealer)]
        first.bindSync(freshEndpoint(transport))
        const endpoint = first.lastEndpoint
        first[undo](endpoint)
        second.bindSync(endpoint)
        await first.shutdown()
        await connected(Dealer, endpoint).send("hello")
        assert.deepEqual(await receiveText(second), ["hello"])
      })
    }
})
