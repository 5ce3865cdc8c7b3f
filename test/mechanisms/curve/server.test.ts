import {assert} from "chai"
import {End, joinedEnds, mechanisms} from "../../support/connections.js"
import {MockCurveClient, sodiumReady} from "../../support/mock-curve.js"
import {watchSecrets} from "../../support/secrets.js"
import {assertCode} from "../../support/sockets.js"
import {frame} from "../../support/wire.js"

describe("the server's side of a CURVE handshake", () => {
  let secrets, server: End, client: MockCurveClient
  beforeEach(async () => {
    await sodiumReady
    server = new End((await mechanisms("CURVE"))[1])
    client = MockCurveClient.facing(server)
    secrets = await watchSecrets()
  })

  for (const size of [0, 63, 65]) {
    it(`does not answer a well sealed HELLO with ${size} zeros in place of 64`, async () => {
      const hello = client.hello({text: Buffer.alloc(size)})
      await assertCode(() => client.send(hello), "ERR_ZMTP_MALFORMED_COMMAND_HELLO")
      assert.isEmpty(server.written())
    })
  }

  it("refuses an INITIATE that is too short to hold a vouch", async () => {
    const initiate = (await client.sayHello()).initiate().subarray(0, 256)
    await assertCode(() => client.send(initiate), "ERR_ZMTP_MALFORMED_COMMAND_INITIATE")
  })

  it("keeps only the cookie key while it waits for INITIATE", async () => {
    await client.sayHello()
    const [transientSecret, cookieKey] = secrets.drawn()
    assert.deepEqual([transientSecret, cookieKey, secrets.agreed()], [false, true, [false]])
  })

  it("keeps no transient secret once it is open, and no key but the session's", async () => {
    client.send((await client.sayHello()).initiate())
    assert.deepEqual(server.events, [["ready", "DEALER"]])
    assert.deepEqual([secrets.drawn()[0], secrets.agreed()], [false, [false, true, false]])
  })

  for (const [what, flaw, code] of [
    ["vouch", {vouchFor: Buffer.alloc(32)}, "ERR_ZMTP_KEY_EXCHANGE"],
    ["socket type", {properties: {"Socket-Type": "PUB"}}, "ERR_ZMTP_INVALID_METADATA"],
  ] as any) {
    it(`wipes the transient secret and the session key after a wrong ${what}`, async () => {
      const initiate = (await client.sayHello()).initiate(flaw)
      await assertCode(() => client.send(initiate), code)
      assert.deepEqual([secrets.drawn()[0], secrets.agreed()], [false, [false, false, false]])
    })
  }

  it("wipes the session key if the connection closes before the verdict", async () => {
    server.codec.receive(frame((await client.sayHello()).initiate(), 4))
    assert.include(secrets.agreed(), true)
    server.connection.close()
    assert.notInclude(secrets.agreed(), true)
  })

  it("leaves no session key behind when both ends have closed", async () => {
    const ends = await joinedEnds("CURVE")
    assert.include(secrets.agreed(), true)
    for (const {connection} of ends) connection.close()
    assert.notInclude(secrets.agreed(), true)
  })
})
