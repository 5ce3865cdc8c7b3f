import {assert} from "chai"
import {execFileSync} from "node:child_process"
import {mkdirSync, renameSync, symlinkSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import {loadAllowlist, saveCertificate} from "../../src/index.js"
import {scratchFolder} from "../support/cleanup.js"
import {captureWarnings, CLIENT, numbers, SERVER} from "../support/sockets.js"

const PUBLIC = `#   ZeroMQ CURVE Public Certificate

metadata
curve
    public-key = "${CLIENT.publicKey}"
`
const SECRET = `${PUBLIC}    secret-key = "${CLIENT.secretKey}"\n`

function folderOf(files: Record<string, string>): string {
  const folder = scratchFolder()
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  return folder
}

async function load(folder: string) {
  const warnings = captureWarnings()
  const keys = [...(await loadAllowlist(folder))]
  await new Promise(setImmediate)
  return {keys, warnings}
}

describe("certificates that an allowlist passes over", () => {
  it("are not admitted, and are named with the cure", async () => {
    const folder = folderOf({alice: PUBLIC, alice_secret: SECRET, "bob.cert": PUBLIC})
    const {keys, warnings} = await load(folder)
    assert.isEmpty(keys)
    assert.lengthOf(warnings, 1)
    assert.include(warnings[0], {name: "ZeroMQWarning", code: "PUREZMQ_KEYS_IGNORED"})
    assert.include(warnings[0].message, folder)
    assert.match(warnings[0].message, /"alice", "bob.cert"[^,].*rename "alice" to "alice.key"/)
    assert.notInclude(warnings[0].message, "alice_secret")

    renameSync(join(folder, "alice"), join(folder, "alice.key"))
    const cured = await load(folder)
    assert.deepEqual(cured.keys, [CLIENT.publicKey])
    assert.notInclude(cured.warnings[0].message, "alice")
  })

  it("include bare keys, unless their names say that they are secret", async () => {
    const folder = folderOf({
      secretary: CLIENT.publicKey,
      "secret-service": PUBLIC,
      "server.secret": SERVER.secretKey,
      "Private.txt": SERVER.secretKey,
    })
    assert.include((await load(folder)).warnings[0].message, ': "secret-service", "secretary". ')
  })

  it("are reported once, however often the list is loaded", async () => {
    const folder = folderOf({alice: PUBLIC})
    assert.lengthOf((await load(folder)).warnings, 1)
    assert.isEmpty((await load(folder)).warnings)
  })

  it("are counted when they are many", async () => {
    const folder = folderOf(Object.fromEntries(numbers(25).map(name => [name, PUBLIC])))
    assert.include((await load(folder)).warnings[0].message, "and 15 more")
  })

  it("do not include revoked keys, secrets or other files", async () => {
    const folder = folderOf({
      "old.key.2024": PUBLIC,
      "old.revoked": PUBLIC,
      "old.key~": PUBLIC,
      ".hidden": PUBLIC,
      private: SECRET,
      README: "The curve keys of our clients.",
    })
    await saveCertificate(join(folder, "server"), SERVER)
    mkdirSync(join(folder, "archive"))
    symlinkSync("nowhere", join(folder, "broken"))
    execFileSync("mkfifo", [join(folder, "pipe")])
    assert.deepEqual(await load(folder), {keys: [SERVER.publicKey], warnings: []})
  })
})
