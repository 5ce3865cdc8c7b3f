import {assert} from "chai"
import {randomBytes} from "node:crypto"
import {z85} from "../../../src/index.js"
import {isListed} from "../../../src/mechanisms/auth/allowlist.js"

const large = (): Set<unknown> =>
  new Set(Array.from({length: 2000}, () => z85.encode(randomBytes(32))))

describe("a large Set as an allowlist", () => {
  it("is not gone through for each stranger", () => {
    const set = large()
    let passes = 0
    set[Symbol.iterator] = () => (passes++, set.values())
    for (let i = 0; i < 100; i++) assert.isFalse(isListed(set, randomBytes(32), i))
    assert.equal(passes, 1)
  })

  it("of Buffers follows a swap of one for another", () => {
    const [old, key] = [randomBytes(32), randomBytes(32)]
    const set = large().add(old)
    assert.isFalse(isListed(set, key, 0))
    set.delete(old)
    assert.isTrue(isListed(set.add(key), key, 0))
  })

  it("follows each change at once, in whatever form the key is", () => {
    const [set, key] = [large(), Buffer.alloc(32, 0xfb)]
    const hex = key.toString("hex")
    const texts = [z85.encode(key), hex, key.toString("base64"), key.toString("base64url")]
    for (const entry of [...texts, hex.toUpperCase(), `F${hex.slice(1)}`, ` ${hex}\n`, key]) {
      assert.isFalse(isListed(set, key, 0))
      assert.isTrue(isListed(set.add(entry), key, 0))
      set.delete(entry)
      assert.isFalse(isListed(set.add(z85.encode(randomBytes(32))), key, 0))
    }
  })
})
