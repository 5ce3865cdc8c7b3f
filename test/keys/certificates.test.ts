import {assert} from "chai"
import {mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync} from "node:fs"
import {dirname, join} from "node:path"
import {inspect} from "node:util"
import {
  curveKeyPair,
  curvePublicKey,
  Dealer,
  loadAllowlist,
  loadCertificate,
  Router,
  saveCertificate,
  z85,
} from "../../src/index.js"
import {scratchFolder} from "../support/cleanup.js"
import {
  AS_SERVER,
  assertCode,
  bound,
  connected,
  failureOf,
  nextEvent,
  nextFailure,
  SERVER,
} from "../support/sockets.js"

/** A pair in which both keys hold `#` and `=`. */
const PAIR = (() => {
  for (let i = 0; ; i++) {
    const secretKey = `0#=0${String(i).padStart(35, "0")}#`
    const publicKey = curvePublicKey(secretKey)
    if (publicKey.includes("#") && publicKey.includes("=")) return {publicKey, secretKey}
  }
})()

const CLEAN = `# A comment
metadata
    name = "Zoë €"
curve
    public-key = "${PAIR.publicKey}"
    secret-key = "${PAIR.secretKey}"
`

function file(content, name = "file.key", folder = scratchFolder()) {
  writeFileSync(join(folder, name), content)
  return join(folder, name)
}

const utf16 = text => Buffer.from(text, "utf16le")
const windows1252 = text => Buffer.from(text.replace("€", "\x80"), "latin1")

const AS_SAVED = {
  "as it is": text => text,
  CRLF: text => text.replaceAll("\n", "\r\n"),
  CR: text => text.replaceAll("\n", "\r"),
  "a byte-order mark": text => `\ufeff${text}`,
  "UTF-16LE": text => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-16BE": text => utf16(`\ufeff${text}`).swap16(),
  "a comment in Windows-1252": text => Buffer.concat([windows1252("# é\n"), Buffer.from(text)]),
  tabs: text => text.replaceAll("    ", "\t").replaceAll(" = ", "\t=\t"),
  "no indentation": text => text.replaceAll("    ", ""),
  "everything indented": text => text.replace(/^/gm, "  "),
  "single quotes": text => text.replaceAll('"', "'"),
  "no quotes": text => text.replaceAll('"', ""),
  "no quotes, and comments": text => text.replaceAll('"', "").replaceAll("\n", "  # note\n"),
  "blank lines and comments": text => text.replaceAll("\n", ' # a "note"\n\n \t\n  # another\n'),
  "no last newline": text => text.trimEnd(),
}

describe("loadCertificate", () => {
  for (const [how, save] of Object.entries(AS_SAVED)) {
    it(`reads a file with ${how}`, async () => {
      assert.deepEqual(await loadCertificate(file(save(CLEAN))), {
        ...PAIR,
        metadata: {name: "Zoë €"},
      })
    })
  }

  it("reads the first stored format, byte for byte", async () => {
    assert.deepEqual(await loadCertificate(join(__dirname, "format-1.certificate")), {
      publicKey: "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID",
      secretKey: "D:)Q[IlAW!ahhC2ac:9*A}h:p?([4%wOTJ%JR%cs",
      metadata: {name: "Zoë #1", said: 'a "b"', both: `it's "c"`, empty: ""},
    })
  })

  it("gives hex keys as Z85, and derives a missing public key", async () => {
    const hex = z85.decode(PAIR.secretKey).toString("hex")
    assert.deepEqual(await loadCertificate(file(`curve\n  secret-key = ${hex}`)), {
      ...PAIR,
      metadata: {},
    })
  })

  it("gives base64 keys as Z85", async () => {
    const [publicKey, secretKey] = [PAIR.publicKey, PAIR.secretKey].map(z85.decode)
    const text = `curve
      public-key = ${publicKey.toString("base64")}  # unquoted
      secret-key = "${secretKey.toString("base64url")}"`
    assert.deepEqual(await loadCertificate(file(text)), {...PAIR, metadata: {}})
    const bare = file(`${publicKey.toString("base64")}\n`)
    assert.deepEqual([...(await loadAllowlist(bare))], [PAIR.publicKey])
  })

  it("skips properties and lines that it does not know", async () => {
    const text = CLEAN.replace(
      "curve\n",
      `-----\ncurve\n    user_id = "a"\n    server-key = "${SERVER.publicKey}"\n`,
    )
    const path = file(`Dear Bob, here it is:\n${text}\n${"-".repeat(40)}\nRegards\n`)
    assert.deepEqual(await loadCertificate(path), {...PAIR, metadata: {name: "Zoë €"}})
    assert.deepEqual([...(await loadAllowlist(path))], [PAIR.publicKey])
  })

  it("refuses metadata in a legacy code page, which an allowlist has no need of", async () => {
    const path = file(windows1252(CLEAN))
    assert.match((await failureOf(loadCertificate(path))).message, /metadata is not UTF-8.*save/)
    assert.deepEqual([...(await loadAllowlist(dirname(path)))], [PAIR.publicKey])
  })

  it("never takes metadata for a key", async () => {
    const other = curveKeyPair().publicKey
    const loaded = await loadCertificate(
      file(CLEAN.replace("    name", `    public-key = ${other}\n    __proto__`)),
    )
    assert.equal(loaded.publicKey, PAIR.publicKey)
    assert.deepEqual(Object.keys(loaded.metadata), ["public-key", "__proto__"])
  })

  for (const [what, content, pattern] of [
    [
      "a short key",
      CLEAN.replace(PAIR.secretKey, key => key.slice(1)),
      /line 6: secret-key .* 39 characters/,
    ],
    [
      "a stray letter",
      CLEAN.replace(PAIR.publicKey, key => `~${key.slice(1)}`),
      /line 5: .*character 1 is not/,
    ],
    [
      "keys that do not match",
      CLEAN.replace(PAIR.publicKey, () => curveKeyPair().publicKey),
      /line 5: .*not the public key/,
    ],
    [
      "two keys",
      `${CLEAN}    public-key = ${curveKeyPair().publicKey}`,
      /line 7: a second, different/,
    ],
    ["a misspelt name", CLEAN.replace("secret-key", "secert-key"), /line 6: expected/],
    ["another name", CLEAN.replace("secret-key", "private_key"), /line 6: expected/],
    [
      "no-break spaces in Windows-1252",
      windows1252(CLEAN.replace(/ +secret/, "\xa0\xa0\xa0\xa0secret")),
      /line 6: .*not UTF-8/,
    ],
    ["UTF-16 with no mark", utf16(CLEAN), /not text: save a key file as UTF-8/],
    ["quotes in Windows-1252", windows1252(`\x93${PAIR.secretKey}\x94`), /line 1: .*not UTF-8/],
    ["no key", "metadata\ncurve\n", /no public-key/],
    ["nothing", "# nothing\n", /no key in the file/],
    ["two bare keys", `${PAIR.publicKey}\n${PAIR.publicKey}`, /line 2: only one key/],
  ] as any) {
    it(`names the file and the cause of ${what}`, async () => {
      const path = file(content)
      const {message} = await assertCode(loadCertificate(path), "EINVAL")
      assert.match(message, pattern)
      assert.include(message, path)
      assert.notInclude(message, PAIR.secretKey.slice(1))
    })
  }
})

describe("a file with a bare key", () => {
  const raw = z85.decode(PAIR.secretKey)
  const spellings = [PAIR.secretKey, raw.toString("hex"), raw.toString("base64")]
  const layouts = (key: string) => [
    `${key}\n`,
    `"${key}"`,
    `# Zoë €\n"${key}"\n`,
    `${key}\0`,
    `${key} #1`,
  ]

  async function assertRefusedWithAdviceThatWorks(content: string | Buffer) {
    const path = file(content)
    const error = await assertCode(loadCertificate(path), "EINVAL")
    assert.include(error.message, path)
    assert.match(error.message, /bare key.*curveSecretKey: await readFile\(path\)/)
    for (const key of spellings) assert.notInclude(inspect(error), key.slice(0, 12))
    assert.equal(curvePublicKey(readFileSync(path)), PAIR.publicKey)
    assert.deepEqual([...(await loadAllowlist(dirname(path)))], [PAIR.secretKey])
  }

  for (const [how, save] of Object.entries(AS_SAVED)) {
    it(`is no certificate, but is a key, with ${how}`, async () => {
      for (const key of spellings) {
        for (const text of layouts(key)) await assertRefusedWithAdviceThatWorks(save(text))
      }
    })
  }

  it("works in each key option, and as an entry of an allowlist", async () => {
    const saved = (key: string) => new Uint8Array(utf16(`\ufeff# Ключ\r\n'${key}' # ours\r\n`))
    const server = await bound(Router, {
      ...AS_SERVER,
      curveSecretKey: saved(SERVER.secretKey),
      curveAuthenticator: [saved(PAIR.publicKey)],
    })
    const client = connected(Dealer, server, {
      curveServerKey: saved(SERVER.publicKey),
      curvePublicKey: saved(PAIR.publicKey),
      curveSecretKey: saved(PAIR.secretKey),
    })
    const event = await Promise.race([nextEvent(client, "handshake"), nextFailure(client)])
    assert.equal(event.type, "handshake")
  })

  it("may have a NUL after its line break", () => {
    assert.equal(curvePublicKey(Buffer.from(`${PAIR.secretKey}\n\0`)), PAIR.publicKey)
  })

  for (const [what, content, pattern] of [
    ["a certificate", CLEAN, /whole certificate.*loadCertificate/],
    ["two keys", `${PAIR.secretKey}\n${PAIR.publicKey}\n`, /2 lines that are not # comments/],
    ["only a comment", `# ${PAIR.secretKey}\n`, /nothing except blanks and comments/],
    ["a short key", utf16(`\ufeff"${PAIR.secretKey.slice(0, -1)}"`), /has 39 characters/],
    [
      "a raw key and a line break",
      Buffer.concat([raw, Buffer.from("\n")]),
      /33 bytes that are not text/,
    ],
  ] as const) {
    it(`is told from ${what} when given as bytes`, async () => {
      const {message} = await assertCode(() => curvePublicKey(Buffer.from(content)), "EINVAL")
      assert.match(message, pattern)
      assert.notInclude(message, PAIR.secretKey.slice(0, 12))
    })
  }
})

describe("saveCertificate", () => {
  it("writes a pair that loads again, the secret for its owner alone", async () => {
    const base = join(scratchFolder(), "alice")
    const metadata = {
      name: " Zoë # = ",
      said: 'a "b"',
      both: `it's "c"`,
      empty: "",
      curve: "x",
      odd: "\ufffd",
    }
    await saveCertificate(base, PAIR, metadata)
    assert.deepEqual(await loadCertificate(`${base}.key_secret`), {...PAIR, metadata})
    assert.deepEqual(await loadCertificate(`${base}.key`), {publicKey: PAIR.publicKey, metadata})
    assert.equal(statSync(`${base}.key_secret`).mode & 0o777, 0o600)
  })

  for (const existing of ["alice.key", "alice.key_secret"]) {
    it(`leaves an existing ${existing} alone, and no half of a pair`, async () => {
      const folder = scratchFolder()
      const path = file("precious", existing, folder)
      await assertCode(saveCertificate(join(folder, "alice"), PAIR), "EEXIST")
      assert.deepEqual([readdirSync(folder), readFileSync(path, "utf8")], [[existing], "precious"])
    })
  }

  it("does not write a secret through a symbolic link", async () => {
    const folder = scratchFolder()
    symlinkSync(join(folder, "elsewhere"), join(folder, "alice.key_secret"))
    await assertCode(saveCertificate(join(folder, "alice"), PAIR), "EEXIST")
    assert.deepEqual(readdirSync(folder), ["alice.key_secret"])
  })

  it("refuses metadata that could add a line, pass for a key or publish the secret, and keys that do not match", async () => {
    const folder = scratchFolder()
    for (const metadata of [
      {a: "x\ncurve"},
      {a: "x\ry"},
      {a: "x\u2028y"},
      {"a\nb": "x"},
      {"a = b": "x"},
      {"public-key2": "x"},
      {a: `"' # b`},
      {a: 7},
      PAIR,
    ]) {
      assert.match(
        (await failureOf(saveCertificate(join(folder, "a"), PAIR, metadata as any))).message,
        /metadata/,
      )
    }
    await assertCode(
      saveCertificate(join(folder, "a"), {...PAIR, publicKey: curveKeyPair().publicKey}),
      "EINVAL",
    )
    assert.isEmpty(readdirSync(folder))
  })
})

describe("loadAllowlist", () => {
  const other = curveKeyPair()

  it("reads a folder's public certificates and bare keys", async () => {
    const folder = scratchFolder()
    assert.isEmpty(await loadAllowlist(folder))
    await saveCertificate(join(folder, "alice"), PAIR)
    file(other.publicKey, "bob.KEY", folder)
    for (const name of ["README", "._alice.key", "old.key.revoked"]) file("not a key", name, folder)
    assert.deepEqual(await loadAllowlist(folder), new Set([PAIR.publicKey, other.publicKey]))
  })

  for (const [how, save] of Object.entries(AS_SAVED)) {
    it(`reads a key per line with ${how}`, async () => {
      const path = file(save(`# Zoë\n"${PAIR.publicKey}"\n"${other.publicKey}"\n`))
      assert.deepEqual([...(await loadAllowlist(path))], [PAIR.publicKey, other.publicKey])
    })
  }

  it("skips no bad key", async () => {
    const list = file(`${PAIR.publicKey}\n\n${other.publicKey} bob\n`)
    assert.include((await failureOf(loadAllowlist(list))).message, `${list}, line 3: `)
    const mixed = file(`${CLEAN}${other.publicKey}\n`)
    assert.include((await failureOf(loadAllowlist(mixed))).message, `${mixed}, line 7: `)
    const folder = scratchFolder()
    const bad = file("short", "bad.key", folder)
    assert.include((await failureOf(loadAllowlist(folder))).message, `${bad}, line 1: `)
    mkdirSync(join(folder, "a.key"))
    assert.include((await failureOf(loadAllowlist(folder))).message, "a.key is a folder")
    await assertCode(loadAllowlist(join(folder, "missing")), "ENOENT")
  })
})
