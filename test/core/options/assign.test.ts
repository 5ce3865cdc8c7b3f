import {assert} from "chai"
import {join} from "node:path"
import {Context, Dealer, loadCertificate, Push, saveCertificate} from "../../../src/index.js"
import {scratchFolder} from "../../support/cleanup.js"
import {failureOf, SERVER} from "../../support/sockets.js"

describe("a wrong option", () => {
  it("of the wrong type keeps zeromq.js's message, and is named in the cause", async () => {
    for (const [Type, options, kind, cause] of [
      [
        Dealer,
        {receiveTimeout: "500"},
        "a number",
        "receiveTimeout must be a number, not a string",
      ],
      [Dealer, {immediate: 1}, "a boolean", "immediate must be a boolean, not a number"],
      [
        Dealer,
        {routingId: undefined},
        "a string or buffer",
        "routingId must be a string or buffer, not undefined",
      ],
      [
        Dealer,
        {plainPassword: 1234},
        "a string or buffer",
        "plainPassword must be a string or buffer, not a number",
      ],
      [Context, {maxSockets: {}}, "a number", "maxSockets must be a number, not an object"],
    ] as any) {
      const error = await failureOf(() => new Type(options))
      assert.instanceOf(error, TypeError)
      assert.deepEqual(
        [error.message, error.cause.message],
        [`Option value must be ${kind}`, cause],
      )
    }
  })

  it("with another binding's name is given ours", () => {
    for (const [name, ours] of Object.entries({
      identity: "routingId",
      ZMQ_RCVTIMEO: "receiveTimeout",
      secretKey: "curveSecretKey",
    }))
      assert.throws(
        () => new Dealer({[name]: "a"}),
        TypeError,
        `the nearest that it has is "${ours}"`,
      )
    assert.throws(
      () => new Push({identity: "a"} as any),
      /"routingId" here, which it does not have/,
    )
  })

  it("in place of a key says how that usually comes about", async () => {
    const path = join(scratchFolder(), "server")
    await saveCertificate(path, SERVER)
    const loading: any = loadCertificate(`${path}.key`)
    const certificate = await loading
    for (const [options, pattern] of [
      [{curveServerKey: loading.publicKey}, /^An await may be missing/],
      [{curveSecretKey: loading.secretKey}, /an await is missing/],
      [{curveSecretKey: certificate.secretKey}, /load NAME.key_secret/],
      [{curveServerKey: loading}, /^It is a promise/],
      [{curveServerKey: certificate}, /pass its publicKey/],
      [{curveSecretKeys: [SERVER]}, /pass its secretKey/],
    ] as any)
      assert.match((await failureOf(() => new Dealer(options))).cause.message, pattern)
  })
})
