import crypto from "node:crypto"
import {mock} from "node:test"
import {cryptoLoading} from "../../src/crypto/load.js"
import {sodium} from "../../src/crypto/wasm.js"
import {afterTest} from "./cleanup.js"

const KEY_SIZE = 32

/**
 * Notes each key that is drawn at random or agreed on from now on, and looks for it later in
 * libsodium's memory and in each Buffer that was made over memory of its own.
 */
export async function watchSecrets() {
  await cryptoLoading()
  const [drawn, agreed, memories] = [[], [], []]
  const viewOf = Buffer.from.bind(Buffer)
  const copy = bytes => Buffer.from([...bytes])
  const after = (object, name, note) => {
    const original = object[name]
    const spy = mock.method(object, name, function (...parameters) {
      const result = original.apply(this, parameters)
      note(result, parameters[0])
      return result
    })
    afterTest(() => spy.mock.restore())
  }
  after(crypto, "randomFillSync", bytes => bytes.length === KEY_SIZE && drawn.push(copy(bytes)))
  after(Buffer, "from", (buffer, source) => source instanceof ArrayBuffer && memories.push(buffer))
  after(sodium, "_crypto_box_beforenm", (status, at) => {
    if (status === 0) agreed.push(copy(sodium.HEAPU8.subarray(at, at + KEY_SIZE)))
  })
  const isLeft = key =>
    [viewOf(sodium.HEAPU8.buffer), ...memories].some(memory => memory.includes(key))
  return {
    /** Whether each random key is still there, in the order in which they were drawn. */
    drawn: () => drawn.map(isLeft),
    /** The same for the keys that came of a key agreement. */
    agreed: () => agreed.map(isLeft),
  }
}
