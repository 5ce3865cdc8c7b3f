import {assert} from "chai"
import fc from "fast-check"
import {NullMechanism} from "../../src/mechanisms/null.js"
import {Denial, ProtocolError} from "../../src/zmtp/errors.js"
import {End, joinEnds, mechanisms} from "../support/connections.js"
import {runs} from "../support/fuzz.js"
import {bytes, command, greeting, message, ready} from "../support/wire.js"

const body = fc
  .tuple(
    fc.oneof(fc.nat(8), fc.integer({min: 220, max: 260}), fc.nat(9000)),
    fc.uint8Array({minLength: 1}),
  )
  .map(([size, pattern]) => Buffer.alloc(size, pattern))
const frames = fc.array(body, {minLength: 1, maxLength: 4})

const mutation = fc.record({at: fc.nat(), remove: fc.nat(3), insert: fc.uint8Array({maxLength: 9})})

function mutate(data, {at, remove, insert}) {
  const cut = at % (data.length + 1)
  return bytes(data.subarray(0, cut), insert, data.subarray(cut + remove))
}

const asEvent = all => ["message", ...all.map(frame => frame.toString("latin1"))]

describe("the decoder", () => {
  it("gives the same result however the bytes are split", () => {
    const steps = fc.array(
      fc.oneof(fc.integer({min: 1, max: 12}), fc.integer({min: 1, max: 5000})),
      {minLength: 1},
    )
    const property = fc.property(
      fc.array(fc.option(frames), {maxLength: 8}),
      steps,
      (items, sizes) => {
        const stream = bytes(
          greeting(),
          ready("DEALER"),
          ...items.map(item => (item ? message(...item) : command("PING", [0, 1], "x"))),
        )
        const end = new End(new NullMechanism(false))
        for (let at = 0, i = 0; at < stream.length;)
          end.feed(bytes(stream.subarray(at, (at += sizes[i++ % sizes.length]))))
        assert.deepEqual(end.events, [
          ["ready", "DEALER"],
          ...items.map(item => (item ? asEvent(item) : ["ping", 100, "x"])),
        ])
      },
    )
    fc.assert(property, runs(200))
  })
})

describe("a mutated stream", () => {
  for (const name of ["NULL", "PLAIN", "CURVE"]) {
    it(`gives a protocol error under ${name}, and never another exception`, async () => {
      const roles = await mechanisms(name)
      const property = fc.property(
        fc.array(frames, {maxLength: 3}),
        fc.nat(9),
        mutation,
        fc.integer({min: 1, max: 400}),
        (messages, victim, change, step) => {
          const [client, server] = roles.map(mechanism => new End(mechanism))
          let flights = 0
          const tamper = data =>
            data.length > 0 && flights++ === victim ? mutate(data, change) : data
          try {
            joinEnds(client, server, step, tamper)
            if (client.events.length === 0) return
            client.connection.ping(100)
            client.connection.sendSubscription("SUBSCRIBE", bytes("topic"))
            for (const all of messages) client.connection.send(all)
            joinEnds(client, server, step, data => (data.length > 0 ? mutate(data, change) : data))
          } catch (error) {
            if (!(error instanceof ProtocolError || error instanceof Denial)) throw error
          } finally {
            client.connection.close()
            server.connection.close()
          }
          // Under CURVE, whatever did get through is what was sent.
          const delivered = server.events.filter(([kind]) => kind === "message")
          if (name === "CURVE")
            assert.deepEqual(delivered, messages.slice(0, delivered.length).map(asEvent))
        },
      )
      fc.assert(property, runs(300))
    })
  }
})
