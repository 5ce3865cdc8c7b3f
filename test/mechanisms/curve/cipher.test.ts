import {assert} from "chai"
import {BoxKey} from "../../../src/crypto/box-key.js"
import {cryptoLoading} from "../../../src/crypto/load.js"
import {MessageCipher} from "../../../src/mechanisms/curve/cipher.js"
import {bytes, frame, named, u64, withByteChanged} from "../../support/wire.js"
import {joinedEnds} from "../../support/connections.js"
import {assertCode} from "../../support/sockets.js"

describe("the message cipher", () => {
  before(cryptoLoading)

  function pair(lastNonce) {
    const key = BoxKey.random()
    const sender = new MessageCipher(key, false, u64(lastNonce), u64(0))
    const receiver = new MessageCipher(key, true, u64(0), u64(lastNonce))
    const seal = () => {
      const body = Buffer.alloc(sender.overhead + 4)
      sender.seal(0, Buffer.from("text"), body, 0)
      return body
    }
    return {seal, open: body => receiver.open(body, 0, body.length)}
  }

  for (const power of [32n, 53n]) {
    it(`counts exactly across 2^${power}`, () => {
      const {seal} = pair(2n ** power - 2n)
      const nonces = [seal(), seal(), seal()].map(body => body.readBigUInt64BE(8) - 2n ** power)
      assert.deepEqual(nonces, [-1n, 0n, 1n])
    })
  }

  it("stops when the nonces run out", () => {
    const {seal} = pair(2n ** 64n - 2n)
    seal()
    for (let i = 0; i < 3; i++) assert.throws(seal, /every nonce/)
  })

  it("opens a box only as it was sealed", () => {
    const intact = pair(5n)
    assert.deepEqual(Buffer.from(intact.open(intact.seal())), bytes([0], "text"))
    for (let at = 0; at < 37; at++) {
      const {seal, open} = pair(5n)
      const problem = at < 8 ? /other than MESSAGE/ : at < 16 ? /nonce/ : /does not decrypt/
      assert.throws(() => open(withByteChanged(seal(), at)), problem)
    }
  })
})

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

    it("leaves nothing in the output if it cannot be sealed", () => {
      client.connection.close()
      assert.throws(() => client.connection.send([Buffer.alloc(2000, "in clear")]), /wiped/)
      assert.isFalse(client.written().subarray(9).some(Boolean))
    })
  })
