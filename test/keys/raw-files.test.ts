import {assert} from "chai"
import {writeFileSync} from "node:fs"
import {dirname, join} from "node:path"
import {curvePublicKey, loadAllowlist, loadCertificate, z85} from "../../src/index.js"
import {scratchFolder} from "../support/cleanup.js"
import {assertCode, CLIENT} from "../support/sockets.js"

const RAW = z85.decode(CLIENT.secretKey)

function file(content: Buffer | string): string {
  const path = join(scratchFolder(), "raw.key")
  writeFileSync(path, content)
  return path
}

describe("a key file that is not text", () => {
  for (const [what, bytes] of Object.entries({
    "a raw key": RAW,
    "only NULs": Buffer.alloc(32),
    "a raw key that starts like a comment": Buffer.alloc(32, "#\xe9", "latin1"),
    "a raw key and a line break": Buffer.concat([RAW, Buffer.from("\n")]),
    "an archive": Buffer.alloc(500, "PK\x03\x04"),
  })) {
    it(`is refused with advice: ${what}`, async () => {
      const path = file(bytes)
      for (const loading of [
        () => loadCertificate(path),
        () => loadAllowlist(path),
        () => loadAllowlist(dirname(path)),
      ]) {
        const {message} = await assertCode(loading(), "EINVAL")
        assert.include(message, `${path} has ${bytes.length} bytes that are not text`)
        assert.match(message, /as UTF-8.*hex or base64/)
      }
    })
  }
})

describe("32 bytes", () => {
  it("are a key when given to an option, whatever they look like", () => {
    for (const bytes of [RAW, Buffer.alloc(32, "# a comment\n"), Buffer.alloc(32, "fffe", "hex")])
      assert.equal(curvePublicKey(bytes), curvePublicKey(z85.encode(bytes)))
  })

  it("of text in a file are no key", async () => {
    assert.isEmpty(await loadAllowlist(file("# Nobody is allowed in for now.\n")))
    const cut = loadAllowlist(file(CLIENT.publicKey.slice(0, 32)))
    assert.match((await assertCode(cut, "EINVAL")).message, /line 1: .*has 32 characters/)
  })
})
