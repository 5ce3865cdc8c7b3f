import {assert} from "chai"
import {joinedEnds} from "../../support/connections.js"
import {assertCode} from "../../support/sockets.js"
import {bytes, frame, named, withByteChanged} from "../../support/wire.js"

const TEXT = "x".repeat(100)

function sealed(end) {
  end.connection.send([bytes(TEXT)])
  return end.written()
}

// Shared frames are opened in place, and others apart.
for (const sharedFrames of [false, true])
  describe(`a CURVE MESSAGE${sharedFrames ? ", with shared frames," : ""}`, () => {
    let client, server
    beforeEach(async () => ([client, server] = await joinedEnds("CURVE", {sharedFrames})))

    it("is refused the second time", async () => {
      const once = sealed(client)
      assert.throws(() => server.feed(bytes(once, once)), /replayed or reordered/)
      assert.deepEqual(server.events.slice(1), [["message", TEXT]])
    })

    it("is refused if the one before it is missing", () => {
      sealed(client)
      assert.throws(() => server.feed(sealed(client)), /nonce has skipped/)
    })

    it("is refused if it ends before its flags", async () => {
      const cut = frame(named("MESSAGE", Buffer.alloc(24, 1)))
      await assertCode(() => server.feed(cut), "ERR_ZMTP_MALFORMED_COMMAND_MESSAGE")
    })

    it("does not borrow the end of its name from the next frame", async () => {
      const cut = bytes(frame("\x07MES"), "SAGE")
      await assertCode(() => server.feed(cut), "ERR_ZMTP_UNEXPECTED_COMMAND")
    })

    it("is not read back if it is not as we sealed it", () => {
      const changed = withByteChanged(sealed(client), 50)
      assert.throws(() => client.connection.recover([changed]), /not a frame that we sealed/)
    })

    it("leaves nothing in the output if it cannot be sealed", () => {
      // With its key wiped, a long frame fails after it has been put in place.
      client.connection.close()
      assert.throws(() => client.connection.send([Buffer.alloc(2000, "in clear")]), /wiped/)
      assert.isFalse(client.written().subarray(9).some(Boolean))
    })
  })
