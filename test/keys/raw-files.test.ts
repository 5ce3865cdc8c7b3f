import {assert} from "chai"
import {writeFileSync} from "node:fs"
import {dirname, join} from "node:path"
import {loadAllowlist, loadCertificate, z85} from "../../src/index.js"
import {scratchFolder} from "../support/cleanup.js"
import {assertCode, captureWarnings} from "../support/sockets.js"
import {CUT_KEYS, NO_KEYS, NOISE, RAW_KEYS} from "./raw-samples.js"

function file(content: Buffer): string {
  const path = join(scratchFolder(), "raw.key")
  writeFileSync(path, content)
  return path
}

describe("a file of 32 bytes", () => {
  for (const [what, bytes] of Object.entries(RAW_KEYS)) {
    it(`is a raw key with ${what}`, async () => {
      const [path, publicKey] = [file(bytes), z85.encode(bytes)]
      assert.match((await assertCode(loadCertificate(path), "EINVAL")).message, /bare key/)
      assert.deepEqual([...(await loadAllowlist(path))], [publicKey])
      assert.deepEqual([...(await loadAllowlist(dirname(path)))], [publicKey])
    })
  }

  for (const [what, bytes] of Object.entries(CUT_KEYS)) {
    it(`is refused if it is part of a key ${what}`, async () => {
      const path = file(bytes)
      for (const load of [loadCertificate, loadAllowlist]) {
        const {message} = await assertCode(load(path), "EINVAL")
        assert.include(message, path)
        assert.match(message, /32 bytes are text.*hex or base64/)
      }
    })
  }

  for (const [what, bytes] of Object.entries(NO_KEYS)) {
    it(`admits nobody, and says why, if it is ${what}`, async () => {
      const [path, warnings] = [file(bytes), captureWarnings()]
      const {message} = await assertCode(loadCertificate(path), "EINVAL")
      assert.match(message, /no key in the file.*32 bytes are text/)
      assert.isEmpty(await loadAllowlist(path))
      await new Promise(setImmediate)
      assert.deepEqual(
        warnings.map(warning => [warning.code, warning.message]),
        [["PUREZMQ_KEYS_IGNORED", message]],
      )
    })
  }
})

describe("a binary file of another size", () => {
  it("is refused with its size", async () => {
    for (const bytes of [NOISE.subarray(1), Buffer.concat([NOISE, Buffer.from("\n")])]) {
      const {message} = await assertCode(loadCertificate(file(bytes)), "EINVAL")
      assert.include(message, `${bytes.length} bytes that are not text`)
    }
  })
})
