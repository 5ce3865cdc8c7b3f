import {assert} from "chai"
import {End, mechanisms} from "../../support/connections.js"
import {MockCurveServer, sodiumReady} from "../../support/mock-curve.js"
import {watchSecrets} from "../../support/secrets.js"
import {assertCode} from "../../support/sockets.js"
import {bytes, named} from "../../support/wire.js"

describe("the client's side of a CURVE handshake", () => {
  let secrets, client: End, server: MockCurveServer
  beforeEach(async () => {
    await sodiumReady
    secrets = await watchSecrets()
    client = new End((await mechanisms("CURVE"))[0])
    server = await MockCurveServer.facing(client)
  })

  it("refuses a WELCOME of the wrong length before it tries to open it", async () => {
    const welcome = bytes(server.welcome(), [0])
    await assertCode(() => server.send(welcome), "ERR_ZMTP_MALFORMED_COMMAND_WELCOME")
  })

  it("refuses a READY that is too short to be a box, and wipes every key", async () => {
    await server.sayWelcome()
    const ready = named("READY", Buffer.alloc(23))
    await assertCode(() => server.send(ready), "ERR_ZMTP_MALFORMED_COMMAND_READY")
    assert.deepEqual([secrets.drawn(), secrets.agreed()], [[false], [false, false, false]])
  })

  it("keeps no transient secret once it is open, and the session key until it closes", async () => {
    await server.sayWelcome()
    server.send(server.ready())
    assert.deepEqual([secrets.drawn(), secrets.agreed()], [[false], [false, true, false]])
    client.connection.close()
    assert.notInclude(secrets.agreed(), true)
  })

  it("wipes its keys if the connection closes before WELCOME", () => {
    assert.deepEqual([secrets.drawn(), secrets.agreed()], [[true], [true]])
    client.connection.close()
    assert.deepEqual([secrets.drawn(), secrets.agreed()], [[false], [false]])
  })
})
