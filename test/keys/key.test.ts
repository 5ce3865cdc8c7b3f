import {assert} from "chai"
import {curveKeyPair, curvePublicKey, z85} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {failureOf} from "../support/sockets.js"

// The client's pair in libzmq's zmq_curve(7).
const PUBLIC = "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID"
const SECRET = "D:)Q[IlAW!ahhC2ac:9*A}h:p?([4%wOTJ%JR%cs"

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
