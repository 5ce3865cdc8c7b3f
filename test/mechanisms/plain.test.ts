import {assert} from "chai"
import {End, mechanisms} from "../support/connections.js"
import {assertCode} from "../support/sockets.js"
import {bytes, command, greeting} from "../support/wire.js"

describe("a PLAIN handshake", () => {
  let client: End, server: End
  beforeEach(async () => {
    ;[client, server] = (await mechanisms("PLAIN")).map(mechanism => new End(mechanism))
    for (const end of [client, server]) end.feed(greeting("PLAIN"))
  })

  for (const [what, data] of [
    ["nothing in it", ""],
    ["a truncated username", "\x04ada"],
    ["no password", "\x03ada"],
    ["a truncated password", "\x03ada\x07secret"],
    ["more after the password", "\x03ada\x06secret!"],
  ]) {
    it(`refuses a HELLO with ${what}`, async () => {
      const hello = command("HELLO", data)
      await assertCode(() => server.feed(hello), "ERR_ZMTP_MALFORMED_COMMAND_HELLO")
    })
  }

  it("refuses a WELCOME that is not empty", async () => {
    const welcome = command("WELCOME", "!")
    await assertCode(() => client.feed(welcome), "ERR_ZMTP_MALFORMED_COMMAND_WELCOME")
  })

  for (const ending of ["admit", "close"]) {
    it(`wipes the password where it was read, at ${ending}`, () => {
      const chunk = bytes(command("HELLO", "\x03ada\x06secret"))
      server.codec.receive(chunk)
      assert.isTrue(server.awaitsVerdict)
      server.connection[ending]()
      assert.isFalse(chunk.includes("secret"))
    })
  }
})
