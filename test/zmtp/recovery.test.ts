import {assert} from "chai"
import {joinedEnds} from "../support/connections.js"
import {bytes} from "../support/wire.js"

describe("messages that are read back from unwritten bytes", () => {
  for (const name of ["NULL", "CURVE"]) {
    it(`come without commands, and leave the bytes as they were: ${name}`, async () => {
      const [client] = await joinedEnds(name)
      client.connection.ping(0)
      client.connection.send([bytes("a"), bytes("b")])
      const written = client.written()
      const before = bytes(written)
      assert.deepEqual(client.connection.recover([written]).map(String), ["a,b"])
      assert.deepEqual(written, before)
    })
  }
})
