import {assert} from "chai"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {sizeLimits} from "../../src/zmtp/limits.js"
import {End, joinEnds, mechanisms} from "../support/connections.js"
import {
  bytes,
  command,
  frame,
  greeting,
  longHeader,
  message,
  metadata,
  ready,
} from "../support/wire.js"

function opened({minor = 1, maxMessageSize = -1} = {}) {
  const end = new End(new NullMechanism(false), {limits: sizeLimits(maxMessageSize)})
  end.codec.receive(bytes(greeting("NULL", minor), ready("DEALER")))
  end.written()
  end.events.length = 0
  return end
}

describe("a ZMTP connection", () => {
  it("sends its whole greeting at once, and READY only after the peer's greeting", () => {
    const end = new End(new NullMechanism(false), {routingId: bytes("me")})
    assert.deepEqual(end.written(), greeting())
    end.codec.receive(greeting())
    assert.deepEqual(end.written(), ready("DEALER", {Identity: "me"}))
  })

  it("ignores the padding and the as-server byte, and takes a later version for 3.1", () => {
    const end = new End(new NullMechanism(false))
    const odd = greeting().fill(0xaa, 1, 9).fill(1, 32, 33).fill(4, 10, 11).fill(0, 11, 12)
    end.codec.receive(bytes(odd, command("READY", metadata({"sOcKeT-tYpE": "ROUTER"}))))
    assert.deepEqual(end.events, [["ready", "ROUTER"]])
    assert.isTrue(end.connection.speaks31)
  })

  it("uses a long header from 256 bytes on", () => {
    const end = opened()
    const frames = [0, 255, 256, 20_000].map(size => Buffer.alloc(size, size))
    end.connection.send(frames)
    assert.deepEqual(end.written(), message(...frames))
  })

  it("accepts a long header on a short frame, and commands amid a message", () => {
    const end = opened()
    end.codec.receive(
      bytes(longHeader(1, 1), "a", command("PING", [0, 3], "ctx"), command("FUTURE"), frame("b")),
    )
    assert.deepEqual(end.events, [
      ["ping", 300, "ctx"],
      ["message", "a", "b"],
    ])
  })

  it("subscribes with commands to 3.1 and with messages to 3.0", () => {
    for (const [minor, expected] of [
      [1, bytes(command("SUBSCRIBE", "a"), command("CANCEL", "a"))],
      [0, bytes(frame("\x01a"), frame("\x00a"))],
    ] as any) {
      const end = opened({minor})
      end.connection.sendSubscription("SUBSCRIBE", bytes("a"))
      end.connection.sendSubscription("CANCEL", bytes("a"))
      assert.deepEqual(end.written(), expected)
    }
  })

  it("caps a PING's TTL where libzmq's would wrap", () => {
    const end = opened()
    end.connection.ping(1_000_000)
    assert.deepEqual(end.written(), command("PING", [0x02, 0x8f]))
  })

  for (const [what, input, pattern] of [
    ["HTTP", bytes("G"), /not speak ZMTP 3/],
    ["ZMTP 1.0", bytes([0xff], Buffer.alloc(9)), /ZMTP 1\.0/],
    ["ZMTP 2.0", bytes([0xff], Buffer.alloc(8), [0x7f, 1]), /ZMTP 2\.0/],
    ["another mechanism", greeting("GSSAPI"), /uses the GSSAPI mechanism.*uses NULL/],
    ["a message before READY", bytes(greeting(), frame("early")), /before the handshake/],
    ["a command with no name", bytes(greeting(), frame("", 4)), /missing or truncated name/],
    [
      "the wrong socket type",
      bytes(greeting(), ready("PUB")),
      /peer is PUB and this socket is DEALER/,
    ],
    [
      "truncated metadata",
      bytes(greeting(), command("READY", metadata({a: "bc"}).subarray(0, -1))),
      /truncated/,
    ],
    ["a nameless property", bytes(greeting(), ready("DEALER", {"": "x"})), /name is empty/],
    [
      "a long Identity",
      bytes(greeting(), ready("DEALER", {Identity: "x".repeat(256)})),
      /exceeds 255/,
    ],
    ["ERROR", bytes(greeting(), command("ERROR", "\x05no\x1b[m")), /ERROR "no\?\[m"/],
    [
      "a second READY",
      bytes(greeting(), ready("DEALER"), ready("DEALER")),
      /READY after the handshake/,
    ],
    ["reserved flags", bytes(greeting(), ready("DEALER"), [0x08, 0]), /invalid flags 0x8/],
    ["a command with MORE", bytes(greeting(), ready("DEALER"), [0x05, 0]), /invalid flags 0x5/],
    ["a PING with no TTL", bytes(greeting(), ready("DEALER"), command("PING")), /no TTL/],
  ] as any) {
    it(`refuses ${what}`, () => {
      assert.throws(() => new End(new NullMechanism(false)).codec.receive(input), pattern)
    })
  }

  it("takes a hang-up after libzmq's signature for another mechanism", () => {
    const end = new End(new NullMechanism(false))
    end.feed(bytes([0xff], Buffer.alloc(7), [1, 0x7f]))
    assert.include(end.codec.explainHangUp(), {code: "ERR_ZMTP_MECHANISM_MISMATCH"})
  })

  it("lets heartbeats through under a tiny maxMessageSize", () => {
    const end = opened({maxMessageSize: 0})
    end.codec.receive(bytes(command("PING", [0, 0]), frame("")))
    assert.lengthOf(end.events, 2)
    assert.throws(() => end.codec.receive(bytes([0, 1])), /frame of 1 bytes; the limit is 0/)
  })

  it("counts commands amid a message towards its size", () => {
    const end = new End(new NullMechanism(false), {limits: {frame: 1000, message: 1000}})
    const padding = command("FUTURE", Buffer.alloc(400))
    end.codec.receive(bytes(greeting(), ready("DEALER"), frame("a", 1), padding, padding, padding))
    assert.throws(() => end.codec.receive(frame("b")), /more than 1000 bytes/)
  })

  for (const name of ["NULL", "PLAIN", "CURVE"]) {
    it(`talks to another under ${name}, a byte at a time`, async () => {
      const [client, server] = (await mechanisms(name)).map(mechanism => new End(mechanism))
      joinEnds(client, server, 1)
      client.connection.send([bytes("hello"), Buffer.alloc(300, "x")])
      server.connection.ping(200)
      joinEnds(client, server, 1)
      assert.deepEqual(server.events.at(-1), ["message", "hello", "x".repeat(300)])
      assert.deepEqual(client.events, [
        ["ready", "DEALER"],
        ["ping", 200, ""],
      ])
    })
  }
})
