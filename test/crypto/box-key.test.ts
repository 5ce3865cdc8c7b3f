import {assert} from "chai"
import fc from "fast-check"
import wrappers from "libsodium-wrappers"
import {BoxKey, NATIVE_THRESHOLD} from "../../src/crypto/box-key.js"
import {publicKeyOf} from "../../src/crypto/keys.js"
import {cryptoLoading} from "../../src/crypto/load.js"
import {native} from "../../src/crypto/native.js"
import {sodium} from "../../src/crypto/wasm.js"
import {runs} from "../support/fuzz.js"

describe("a box key", () => {
  let ours, theirs, key
  const nonce = Buffer.alloc(24, 9)
  const reference = text =>
    Buffer.from(wrappers.crypto_box_easy(text, nonce, theirs.publicKey, ours.privateKey))

  before(async () => {
    await cryptoLoading()
    ;[ours, theirs] = [wrappers.crypto_box_keypair(), wrappers.crypto_box_keypair()]
    key = BoxKey.agree(theirs.publicKey, ours.privateKey)
  })

  it("uses sodium-native unless that is turned off", () => {
    assert.equal(native === undefined, process.env.PUREZMQ_NO_NATIVE === "1")
  })

  it("makes the bytes of libsodium's documented API, on either side of the native threshold", () => {
    const sizes = fc.oneof(fc.nat(2 * NATIVE_THRESHOLD), fc.integer({min: 131_000, max: 131_200}))
    const property = fc.property(
      sizes,
      fc.nat(40),
      fc.uint8Array({minLength: 1}),
      fc.nat(),
      (size, offset, pattern, flip) => {
        const text = Buffer.alloc(size, pattern)
        const end = offset + 16 + size
        const bytes = Buffer.concat([Buffer.alloc(offset + 16, 1), text, Buffer.of(2)])
        key.seal(nonce, text.subarray(0, 1), text.subarray(1), bytes, offset)
        assert.isTrue(
          bytes.equals(Buffer.concat([Buffer.alloc(offset, 1), reference(text), Buffer.of(2)])),
        )

        const forged = Buffer.from(bytes)
        forged[offset + (flip % (16 + size))] ^= 1
        assert.isUndefined(key.open(nonce, forged, offset, end))
        assert.isTrue(text.equals(key.open(nonce, bytes, offset, end)))
      },
    )
    fc.assert(property, runs(150))
  })

  it("keeps working when WebAssembly memory grows", () => {
    const big = Buffer.alloc(sodium.HEAPU8.length + 1, 5)
    assert.isTrue(key.openSecret(nonce, reference(big)).equals(big))
    assert.deepEqual(key.sealSecret(nonce, Buffer.of(1)), reference(Buffer.of(1)))
  })

  it("leaves no copy of a secret that it has sealed and opened", () => {
    const secret = Buffer.alloc(64, "a transient secret")
    assert.deepEqual(key.openSecret(nonce, key.sealSecret(nonce, secret)), secret)
    assert.isFalse(Buffer.from(sodium.HEAPU8.buffer).includes(secret))
  })

  it("derives the same public key as libsodium", () => {
    assert.deepEqual(publicKeyOf(ours.privateKey), Buffer.from(ours.publicKey))
  })

  it("leaves no key in WebAssembly memory once wiped, and cannot be used again", () => {
    const other = wrappers.crypto_box_keypair()
    const [heap, secret] = [() => Buffer.from(sodium.HEAPU8.buffer), Buffer.alloc(32, 0x48)]
    const session = BoxKey.agree(other.publicKey, secret)
    const before = Buffer.from(heap())
    session.wipe()
    const after = Buffer.from(heap())
    const shared = Buffer.from(wrappers.crypto_box_beforenm(other.publicKey, secret))
    assert.deepEqual([before.includes(shared), after.includes(shared)], [true, false])
    assert.throws(() => session.sealSecret(nonce, Buffer.of(1)), /wiped/)
  })
})
