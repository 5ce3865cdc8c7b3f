import {assert} from "chai"
import {Datagram, Dish, Radio} from "../../../src/draft.js"
import {Context} from "../../../src/index.js"
import {ROOT, startProgram} from "../../support/child.js"
import {mockResolver} from "../../support/resolver.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  connected,
  failureOf,
  nextEvent,
  numbers,
  open,
  portOf,
  until,
} from "../../support/sockets.js"
import {boundUdp, grouped, plainUdp} from "../../support/udp.js"

const DRAFT = `${ROOT}/dist/draft.js`

async function dishOf(group, options = {}) {
  const dish = await boundUdp(Dish, options)
  dish.join(group)
  return dish
}

async function nextBody(dish) {
  return String((await dish.receive())[0])
}

describe("udp", () => {
  it("delivers what is sent straight after connect, to an address or a name", async () => {
    const dish = await dishOf("g")
    for (const host of ["127.0.0.1", "localhost"]) {
      const radio = connected(Radio, `udp://${host}:${portOf(dish)}`)
      for (const body of numbers(3)) void radio.send(body, {group: "g"})
      await radio.shutdown()
      for (const body of numbers(3)) assert.equal(await nextBody(dish), body)
    }
  })

  it("gives frames that own their memory", async () => {
    const [dish, datagram, plain] = [await dishOf("g"), await boundUdp(Datagram), await plainUdp()]
    for (const socket of [dish, datagram]) await plain.send(grouped("g", "body"), portOf(socket))
    const [body, {group}] = await dish.receive()
    for (const frame of [body, group, ...(await datagram.receive())]) {
      assert.deepEqual([frame.byteOffset, frame.buffer.byteLength], [0, frame.length])
    }
  })

  it("counts a message that is too large for udp, and still sends it over tcp", async () => {
    const [plain, overTcp] = [await plainUdp(), await bound(Dish)]
    const radio = connected(Radio, overTcp)
    overTcp.join("g")
    while (!overTcp.readable)
      await radio.send("", {group: "g"}).then(() => new Promise(setImmediate))
    radio.connect(plain.endpoint)
    for (const size of [8191, 8190]) await radio.send(Buffer.alloc(size), {group: "g"})
    assert.lengthOf(await plain.next(), 8192)
    while ((await nextBody(overTcp)).length !== 8191);
    await until(() => radio.stats.dropped === 1)
  })

  it("counts datagrams that are malformed or too large, and goes on", async () => {
    const [dish, plain] = [await dishOf("g"), await plainUdp()]
    const bad = [Buffer.of(), Buffer.of(1), Buffer.of(255, 1), grouped("g", Buffer.alloc(8191))]
    for (const datagram of [...bad, grouped("g", "good")]) await plain.send(datagram, portOf(dish))
    assert.equal(await nextBody(dish), "good")
    await until(() => dish.stats.dropped === bad.length)
  })

  for (const limit of [{maxMessageSize: 100}, {maxPeerMemory: 1000}]) {
    it(`drops a datagram that exceeds ${Object.keys(limit)}, and goes on`, async () => {
      const [dish, plain] = [await dishOf("g", limit), await plainUdp()]
      for (const body of ["x".repeat(1000), "good"])
        await plain.send(grouped("g", body), portOf(dish))
      assert.equal(await nextBody(dish), "good")
      await until(() => dish.stats.dropped === 1)
    })
  }

  for (const limit of [{receiveHighWaterMark: 10}, {maxPeerMemory: 10 * (512 + 2)}]) {
    it(`holds no more of a flood than ${Object.keys(limit)}, and counts the rest`, async () => {
      const [dish, plain] = [await dishOf("g", limit), await plainUdp()]
      // In bursts that the kernel's buffer can hold, since it does not count for us.
      for (let sent = 100; sent <= 300; sent += 100) {
        await Promise.all(numbers(100).map(() => plain.send(grouped("g", "x"), portOf(dish))))
        await until(() => dish.stats.dropped === sent - 10)
      }
      for (let held = 10; held > 0; held--) await dish.receive()
      assert.isFalse(dish.readable)
      while (!dish.readable)
        await plain.send(grouped("g", "after"), portOf(dish)).then(() => new Promise(setImmediate))
      assert.equal(await nextBody(dish), "after")
    })
  }

  it("lets no other group take a place in the queue", async () => {
    const context = new Context({background: false})
    const [dish, plain] = [await dishOf("g", {context, receiveHighWaterMark: 2}), await plainUdp()]
    for (const group of ["a", "b", "c", "g"]) await plain.send(grouped(group, group), portOf(dish))
    await plain.send(Buffer.of(), portOf(dish))
    await until(() => dish.stats.dropped > 0)
    assert.equal(await nextBody(dish), "g")
  })

  it("outlives the ICMP errors from a port that nobody has bound", async () => {
    const [gone, plain] = [await plainUdp(), await plainUdp()]
    const [radio, datagram] = [connected(Radio, gone.endpoint), await boundUdp(Datagram)]
    await gone.close()
    for (const body of numbers(3)) {
      await radio.send(body, {group: "other"})
      await datagram.send([gone.address, body])
    }
    await datagram.send([plain.address, "still here"])
    assert.equal(String(await plain.next()), "still here")
    const dish = open(Dish)
    dish.join("g")
    await dish.bind(gone.endpoint)
    await radio.send("heard", {group: "g"})
    assert.equal(await nextBody(dish), "heard")
  })

  it("tries a name again that does not resolve", async () => {
    const dish = await dishOf("g")
    let lookups = 0
    mockResolver(() => (++lookups < 2 ? Promise.reject(new Error("not yet")) : ["127.0.0.1"]))
    const radio = open(Radio, {context: new Context({background: false})})
    const retried = nextEvent(radio, "connect:retry")
    radio.connect(`udp://feed.invalid:${portOf(dish)}`)
    await radio.send("lost", {group: "g"})
    await retried
    await radio.waitForPeers()
    await radio.send("found", {group: "g"})
    assert.deepEqual([await nextBody(dish), radio.stats.dropped], ["found", 1])
  })

  it("stays open when its one peer is disconnected", async () => {
    const [dish, plain] = [await dishOf("g"), await plainUdp()]
    await plain.send(grouped("g", "first"), portOf(dish))
    const {peer} = await dish.receiveFrom()
    assert.include(peer, {address: dish.lastEndpoint, socketType: "RADIO"})
    peer.disconnect()
    await plain.send(grouped("g", "second"), portOf(dish))
    assert.equal(await nextBody(dish), "second")
  })

  it("keeps its port to itself, and frees it at unbind and at close", async () => {
    const [first, second] = [open(Dish), open(Datagram)]
    const events = ["bind", "close"].map(type => nextEvent(first, type))
    first.bindSync("udp://127.0.0.1:*")
    const endpoint = first.lastEndpoint
    assert.equal((await assertCode(second.bind(endpoint), "EADDRINUSE")).address, endpoint)
    assert.deepEqual([second.lastEndpoint, second.peers], [null, []])
    await assertCode(first.unbind("udp://127.0.0.1:*"), "ENOENT")
    await first.unbind(endpoint)
    for (const {address} of await Promise.all(events)) assert.equal(address, endpoint)
    await second.bind(endpoint)
    second.close()
    await first.bind(endpoint)
  })

  it("sends nothing after disconnect", async () => {
    const plain = await plainUdp()
    const radio = connected(Radio, plain.endpoint)
    radio.disconnect(plain.endpoint)
    await radio.send("unheard", {group: "g"})
    radio.connect(plain.endpoint)
    await radio.send("heard", {group: "g"})
    assert.deepEqual(await plain.next(), grouped("g", "heard"))
  })

  it("keeps no process alive, and loses nothing to its end", async () => {
    const plain = await plainUdp()
    const body = `await new zmq.Dish().bind("udp://127.0.0.1:*")
      const radio = new zmq.Radio()
      radio.connect("udp://localhost:${plain.port}")
      await radio.send("last words", {group: "g"})`
    assert.include(await startProgram(body, DRAFT).done, {code: 0, stderr: ""})
    assert.deepEqual(await plain.next(), grouped("g", "last words"))
  })

  it("is refused by a socket that wants security, or a proxy", async () => {
    const {endpoint} = await plainUdp()
    for (const options of [AS_SERVER, AS_CLIENT, {plainServer: true}, {zapDomain: "global"}]) {
      for (const error of [
        await assertCode(boundUdp(Dish, options), "EINVAL"),
        await assertCode(boundUdp(Datagram, options), "EINVAL"),
        await assertCode(() => connected(Radio, endpoint, options), "EINVAL"),
      ]) {
        assert.match(error.message, /udp has no handshake, so it cannot apply/)
      }
    }
    await assertCode(boundUdp(Dish, {curveAuthenticator: []}), "EINVAL")
    await assertCode(() => connected(Radio, endpoint, {socksProxy: "127.0.0.1:1"}), "ENOTSUP")
    await assertCode(boundUdp(Datagram, {socksProxy: "127.0.0.1:1"}), "ENOTSUP")
  })

  it("says what is wrong with a malformed endpoint", async () => {
    for (const [endpoint, pattern] of [
      ["udp://127.0.0.1", /the form is udp:\/\/host:port/],
      ["udp://127.0.0.1:0", /port 0/],
      ["udp://*:5555", /only bind takes a wildcard/],
      ["udp://127.0.0.1;127.0.0.1:5555", /only a multicast address takes an interface/],
      ["udp://nowhere0;239.0.0.1:5555", /not an interface/],
      ["udp://239.0.0.2;239.0.0.1:5555", /not a local IPv4 address/],
      ["udp://[::1];[ff02::1]:5555", /by its name/],
    ] as any) {
      assert.match((await failureOf(() => open(Radio).connect(endpoint))).cause.message, pattern)
    }
  })

  describe("Datagram", () => {
    it("refuses a body that is too large", async () => {
      const [datagram, plain] = [await boundUdp(Datagram), await plainUdp()]
      await assertCode(datagram.send([plain.address, Buffer.alloc(8193)]), "EMSGSIZE")
      await datagram.send([plain.address, Buffer.alloc(8192)])
      assert.lengthOf(await plain.next(), 8192)
    })

    it("counts a message that it cannot address, and looks no name up", async () => {
      const [datagram, plain] = [await boundUdp(Datagram), await plainUdp()]
      const {port} = plain
      const bad = [
        "",
        "127.0.0.1",
        "127.0.0.1:0",
        "127.0.0.1:65536",
        `localhost:${port}`,
        `[::1]:${port}`,
      ]
      for (const address of bad) await datagram.send([address, "bad"])
      await datagram.send([plain.address, "good"])
      assert.equal(String(await plain.next()), "good")
      await until(() => datagram.stats.dropped === bad.length)
    })

    it("waits for a bind, and sends from the oldest", async () => {
      const [datagram, receiver] = [open(Datagram), await boundUdp(Datagram)]
      const to = `127.0.0.1:${portOf(receiver)}`
      const sending = datagram.send([to, ""])
      await assertCode(datagram.bind(receiver.lastEndpoint), "EADDRINUSE")
      await datagram.bind("udp://127.0.0.1:*")
      const first = datagram.lastEndpoint
      await Promise.all([sending, datagram.bind("udp://localhost:*")])
      await datagram.send([to, ""])
      await datagram.unbind(first)
      await datagram.send([to, ""])
      for (const endpoint of [first, first, datagram.lastEndpoint]) {
        assert.equal(`udp://${(await receiver.receive())[0]}`, `${endpoint}\0`)
      }
    })

    it("has no other transport", async () => {
      for (const transport of ["tcp", "ipc", "inproc"]) {
        await assertCode(bound(Datagram, {}, transport), "ENOCOMPATPROTO")
      }
    })
  })
})
