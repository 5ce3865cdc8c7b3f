import {assert} from "chai"
import {existsSync, readdirSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import {securityOptions} from "../../src/cli/credentials.js"
import {keysIn, secretFromFile, secretOf} from "../../src/cli/secrets.js"
import * as zmq from "../../src/index.js"
import {start} from "../support/child.js"
import {scratchFolder} from "../support/cleanup.js"
import {AS_SERVER, bound, CLIENT, failureOf, SERVER} from "../support/sockets.js"
import {assertFails, COMMAND, listening, run} from "./support.js"

function file(content: string | Buffer, name = "file"): string {
  const path = join(scratchFolder(), name)
  writeFileSync(path, content)
  return path
}

const secretIn = async (bytes, source) => secretOf(keysIn(source, bytes), source)
const inBase64 = (key: string): string => zmq.z85.decode(key).toString("base64")
/** As Windows PowerShell's `>` saves it. */
const inUtf16 = (text: string): Buffer => Buffer.from(`\ufeff${text}\r\n`, "utf16le")

describe("keygen's NAME", () => {
  it("may be in a new folder, and may end as its files do", async () => {
    const folder = join(scratchFolder(), "keys/clients")
    const names = ["a", "b.key", "c.key_secret"]
    const results = await Promise.all(names.map(name => run(["keygen", join(folder, name)])))
    assert.include(results[1].stdout, `${folder}/b.key and ${folder}/b.key_secret`)
    assert.sameMembers(
      readdirSync(folder),
      ["a", "b", "c"].flatMap(name => [`${name}.key`, `${name}.key_secret`]),
    )
  })

  it("leaves nothing behind when it is refused", async () => {
    const folder = join(scratchFolder(), "clients")
    await Promise.all([
      assertFails(run(["keygen", `${folder}/`]), 2, /NAME must end in a file's name/),
      assertFails(run(["keygen", `${folder}/a`, "--meta", "a b=c"]), 1, /--meta: "a b"/),
    ])
    assert.isFalse(existsSync(folder))
  })
})

describe("a secret key for the command", () => {
  const json = JSON.stringify(CLIENT)

  it("is read from what keygen --json prints, with a NAME or without", async () => {
    const {stdout} = await run(["keygen", join(scratchFolder(), "Zoë"), "--json"])
    const results = await Promise.all([
      run(["pubkey"], {input: stdout}),
      run(["pubkey", file(inUtf16(stdout))]),
      run(["pubkey", file(json)]),
    ])
    const {publicKey} = JSON.parse(stdout)
    assert.deepEqual(
      results.map(result => result.stdout.trim()),
      [publicKey, publicKey, CLIENT.publicKey],
    )
  })

  it("is read from a file with a bare key, also if JSON names that file", async () => {
    const secretFile = file(inUtf16(`# Ours\r\n"${CLIENT.secretKey}"`))
    for (const path of [secretFile, file(JSON.stringify({secretFile}))])
      assert.equal((await run(["pubkey", path])).stdout.trim(), CLIENT.publicKey)
  })

  it("is not read from a public certificate", async () => {
    const path = file(`curve\n  public-key = "${CLIENT.publicKey}"`)
    assert.match((await failureOf(secretFromFile(path))).message, /public certificate/)
  })

  it("is not quoted from that JSON after an editor has broken it", async () => {
    const {message} = await failureOf(secretFromFile(file(json.replace(/}$/, ",}"))))
    assert.match(message, /line 1: /)
    assert.notInclude(message, CLIENT.secretKey.slice(0, 10))
  })

  it("is read from a stream in every form that a file may have", async () => {
    const {publicKey, secretKey} = CLIENT
    const escaped = [...Buffer.from(secretKey)].map(byte => `\\u00${byte.toString(16)}`).join("")
    for (const form of [
      inUtf16(json),
      inUtf16(json).swap16(),
      `\ufeff${JSON.stringify(CLIENT, null, 2)}`,
      `{"secretKey": "${escaped}"}`,
      `${secretKey}\0`,
      `# The public-key is elsewhere\r“${secretKey}” # ours\r`,
      `${inBase64(secretKey)}\n`,
      `metadata\n  secret-key = ${SERVER.secretKey}\ncurve\n  Secret-Key='${inBase64(secretKey)}'`,
    ]) {
      assert.equal(zmq.curvePublicKey(await secretIn(Buffer.from(form), "input")), publicKey)
    }
  })

  it("is never guessed from a stream", async () => {
    for (const [form, pattern] of [
      [`curve\n  public-key = "${CLIENT.publicKey}"`, /public certificate/],
      [JSON.stringify({publicKey: CLIENT.publicKey}), /only a public key/],
      [JSON.stringify({...CLIENT, publicKey: SERVER.publicKey}), /do not belong together/],
      [`public-key = ${SERVER.publicKey}\nsecret-key = ${CLIENT.secretKey}`, /belong together/],
      [`${CLIENT.secretKey}\n${SERVER.secretKey}`, /only one key/],
      [`metadata\n  secret-key = ${CLIENT.secretKey}`, /no public-key/],
      [json.slice(0, -9), /line 1: the key must be/],
    ] as any) {
      const {message} = await failureOf(secretIn(Buffer.from(form), "input"))
      assert.match(message, pattern)
      assert.notInclude(message, CLIENT.secretKey.slice(0, 10))
    }
  })

  it("is not raw bytes, and the error says what to do", () =>
    assertFails(run(["pubkey"], {input: zmq.z85.decode(CLIENT.secretKey)}), 1, /not text.*in hex/))

  it("is not a public certificate that came through a pipe", async () => {
    const path = file(`curve\n  public-key = "${CLIENT.publicKey}"`)
    const script = 'cat "$2" | "$0" "$1" pubkey /dev/stdin'
    const {done} = start("sh", ["-c", script, process.execPath, COMMAND, path])
    await assertFails(done, 1, /public certificate/)
  })

  it("opens a CURVE server in each form", async () => {
    const raw = Buffer.alloc(32, 7)
    const {lastEndpoint} = await bound(zmq.Router, {
      ...AS_SERVER,
      curveAuthenticator: [CLIENT.publicKey, zmq.curvePublicKey(raw)],
    })
    const probe = (serverKey: string, flags: string[], env = {}) =>
      run(["probe", lastEndpoint, `--server-key=${serverKey}`, ...flags], {env})
    for (const {code, stderr} of await Promise.all([
      probe(file(SERVER.publicKey), ["--secret-file", file(raw.toString("hex"))]),
      probe(file(JSON.stringify(SERVER)), ["--secret-file", file(json)]),
      probe(inBase64(SERVER.publicKey), [], {PUREZMQ_SECRET_KEY: inBase64(CLIENT.secretKey)}),
    ])) {
      assert.deepEqual([code, stderr], [0, ""])
    }
  })
})

describe("--server-key", () => {
  const {publicKey, secretKey} = SERVER

  it("takes the public key from a bare key, a secret certificate or JSON", async () => {
    for (const content of [
      inUtf16(`"${publicKey}" # theirs`),
      `curve\n  secret-key = "${secretKey}"`,
      JSON.stringify({publicKey, secretKey: "removed"}),
      JSON.stringify({publicKey, secretKey: CLIENT.secretKey}),
    ]) {
      const security = await securityOptions({"server-key": file(content)})
      assert.deepEqual(security, {curveServerKey: publicKey})
    }
  })

  for (const [what, other] of [
    ["the same as", inBase64(secretKey)],
    ["swapped with", publicKey],
  ]) {
    for (const [where, flags] of Object.entries({
      "the secretKey in its JSON": () => ({
        "server-key": file(JSON.stringify({publicKey: secretKey, secretKey: other})),
      }),
      "--secret-file": () => ({"server-key": file(secretKey), "secret-file": file(other)}),
    })) {
      it(`is refused if it is ${what} ${where}`, async () => {
        const {message} = await failureOf(securityOptions(flags()))
        assert.match(message, /--server-key.* is a secret key/)
        assert.notInclude(message, secretKey)
      })
    }
  }
})

describe("--allow", () => {
  it("warns of an empty list, and of the certificates that it passed over", async () => {
    const folder = join(file(`curve\n  public-key = "${CLIENT.publicKey}"`, "alice"), "..")
    const server = await listening(["pull", "--curve-server", "--allow", folder], {
      PUREZMQ_SECRET_KEY: SERVER.secretKey,
    })
    server.child.kill("SIGINT")
    const {stderr} = await server.done
    assert.match(stderr, /^purezmq: warning: .*rename "alice" to "alice.key"/m)
    assert.match(stderr, /^purezmq: warning: --allow .* every client will be denied/m)
    assert.notInclude(stderr, "node")
  })
})
