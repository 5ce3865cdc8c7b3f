import {assert} from "chai"
import {curveKeyPair, curvePublicKey, Dealer, Router, z85} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {bound, connected, failureOf, nextEvent, nextFailure, SERVER} from "../support/sockets.js"

// The client's pair in libzmq's zmq_curve(7).
const PUBLIC = "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID"
const SECRET = "D:)Q[IlAW!ahhC2ac:9*A}h:p?([4%wOTJ%JR%cs"

function inBase64(bytes: Buffer): string[] {
  const [standard, urlSafe] = [bytes.toString("base64"), bytes.toString("base64url")]
  return [standard, standard.slice(0, -1), urlSafe, `${urlSafe}=`]
}

describe("Z85", () => {
  it("matches RFC 32's example", () => {
    const bytes = Buffer.from("864FD26FB559F75B", "hex")
    assert.equal(z85.encode(bytes), "HelloWorld")
    assert.deepEqual(z85.decode("HelloWorld"), bytes)
    assert.deepEqual(z85.decode("%nSc0"), Buffer.alloc(4, 0xff))
    assert.equal(z85.encode(z85.decode("")), "")
  })

  it("says what is wrong with bad input", () => {
    assert.throws(() => z85.encode(Buffer.alloc(3)), /multiple of 4/)
    assert.throws(() => z85.encode("text" as any), TypeError)
    assert.throws(() => z85.decode("Hell"), /multiple of 5/)
    assert.throws(() => z85.decode("He lo"), /character 3/)
    for (const overflow of ["#####", "%nSc1"])
      assert.throws(() => z85.decode(overflow), /exceeds 32 bits/)
  })
})

describe("keys", () => {
  it("are read in every form", () => {
    const raw = z85.decode(SECRET)
    const hex = raw.toString("hex")
    const forms = [
      SECRET,
      ` ${SECRET}\r\n`,
      raw,
      new Uint8Array(raw),
      hex,
      hex.toUpperCase(),
      Buffer.from(`${SECRET}\n`),
      Buffer.from(`${SECRET}\0`),
      Buffer.from(hex),
    ]
    for (const form of forms) assert.equal(curvePublicKey(form), PUBLIC)
  })

  it("are read in base64, standard or URL-safe, padded or not", () => {
    const raw = Buffer.alloc(32, 0xfb)
    for (const text of inBase64(raw)) {
      for (const form of [text, ` ${text}\r\n`, Buffer.from(`${text}\n`)])
        assert.equal(curvePublicKey(form), curvePublicKey(raw))
    }
  })

  it("are not guessed from what only resembles base64", () => {
    const text = Buffer.alloc(32, 0xfb).toString("base64")
    for (const [bad, pattern] of [
      [text.replace("+", "-"), /not base64/],
      [text.replace("+", "*"), /not base64/],
      [text.replace("s=", "t="), /not base64/],
      [Buffer.alloc(33, 0xfb).toString("base64"), /not base64/],
      [Buffer.alloc(31, 0xfb).toString("base64"), /not base64/],
      [`${text}=`, /45 characters/],
      ["0123456789abcdef".repeat(4).slice(2, 45), /hex key that was cut short/],
    ] as any) {
      assert.throws(() => curvePublicKey(bad), pattern)
    }
  })

  it("say where raw bytes go when given as a string", () => {
    assert.throws(() => curvePublicKey("k".repeat(32)), /32 characters: raw bytes go in a Buffer/)
  })

  it("work in base64 as options and as entries of a live allowlist", async () => {
    const allowed = new Set<string | Buffer>()
    const server = await bound(Router, {
      curveServer: true,
      curveSecretKey: z85.decode(SERVER.secretKey).toString("base64"),
      curveAuthenticator: allowed,
    })
    const outcome = async () => {
      const client = connected(Dealer, server, {
        curveServerKey: z85.decode(SERVER.publicKey).toString("base64url"),
        curveSecretKey: z85.decode(SECRET).toString("base64"),
      })
      return (await Promise.race([nextEvent(client, "handshake"), nextFailure(client)])).type
    }
    const entries = inBase64(z85.decode(PUBLIC))
    assert.lengthOf(new Set(entries), 4)
    for (const entry of [...entries, Buffer.from(`${entries[0]}\n`)]) {
      allowed.add(Buffer.alloc(33)).add(entry)
      assert.equal(await outcome(), "handshake")
      allowed.clear()
    }
    allowed.add(entries[0].toLowerCase())
    assert.equal(await outcome(), "handshake:error:auth")
  })

  it("load no decoder until one is given as a file's contents", async () => {
    const program = startProgram(`
      const isLoaded = () => Object.keys(require.cache).some(path => path.includes("iconv-lite"))
      zmq.curvePublicKey(Buffer.from("${SECRET}"))
      const before = isLoaded()
      zmq.curvePublicKey(Buffer.from("'${SECRET}'"))
      console.log(before, isLoaded())`)
    assert.equal(await program.line(), "false true")
  })

  it("are derived before libsodium has loaded", async () => {
    assert.equal(await startProgram(`console.log(zmq.curvePublicKey("${SECRET}"))`).line(), PUBLIC)
  })

  it("come in new, matching pairs", () => {
    const [a, b] = [curveKeyPair(), curveKeyPair()]
    assert.notEqual(a.secretKey, b.secretKey)
    assert.equal(curvePublicKey(a.secretKey), a.publicKey)
  })

  it("are never quoted in an error", async () => {
    for (const bad of [
      SECRET.slice(1),
      `${SECRET.slice(1)}~`,
      "z".repeat(64),
      Buffer.alloc(31),
      undefined,
      null,
      7,
    ]) {
      const {message} = await failureOf(() => curvePublicKey(bad as any))
      assert.include(message, "secretKey")
      assert.notInclude(message, SECRET.slice(5, 15))
    }
  })
})
