import {assert} from "chai"
import {BoxKey} from "../../src/crypto/box-key.js"
import {cryptoLoading} from "../../src/crypto/load.js"
import {MessageCipher} from "../../src/mechanisms/curve/cipher.js"
import {Output} from "../../src/zmtp/output.js"
import {u64, withByteChanged} from "../support/wire.js"

describe("the message cipher", () => {
  before(cryptoLoading)

  function pair(lastNonce) {
    const key = BoxKey.random()
    const sender = new MessageCipher(key, false, u64(lastNonce), u64(0))
    const receiver = new MessageCipher(key, true, u64(0), u64(lastNonce))
    const seal = () => {
      const output = new Output()
      sender.seal(output, 0, Buffer.from("text"))
      return Buffer.concat(output.take()).subarray(2)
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
    assert.throws(seal, /every nonce/)
  })

  it("advances the peer's nonce only after the box has opened", () => {
    const {seal, open} = pair(5n)
    const body = seal()
    assert.throws(() => open(withByteChanged(body, 9)), /does not decrypt/)
    assert.equal(open(body), 0)
  })
})
