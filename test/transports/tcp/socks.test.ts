import {assert} from "chai"
import {once} from "node:events"
import {Context, Dealer, Pull, Push, Router, Stream} from "../../../src/index.js"
import {mockResolver} from "../../support/resolver.js"
import {
  assertCode,
  bound,
  connected,
  echo,
  failureOf,
  nextEvent,
  open,
  portOf,
  receiveText,
  SECURITY,
} from "../../support/sockets.js"
import {GRANTED, NO_AUTHENTICATION, relay, serve, takeRequest} from "../../support/socks.js"

describe("socksProxy", () => {
  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
    it(`keeps the bytes that come with the proxy's reply, under ${mechanism}`, async () => {
      const server = await bound(Router, asServer)
      void echo(server)
      const proxy = await serve(client => relay(client, portOf(server)))
      const client = connected(Dealer, "tcp://feed.invalid:5555", {
        ...asClient,
        socksProxy: proxy.address,
      })
      await client.send("hello")
      const {frames, peer} = await client.receiveFrom()
      assert.deepEqual([String(frames), peer.address], ["hello", "tcp://feed.invalid:5555"])
    })
  }

  it("passes a name on, and never looks it up", async () => {
    const names = []
    mockResolver(name => (names.push(name), ["127.0.0.1"]))
    const {server, address} = await serve(() => undefined)
    const options = {socksProxy: address, context: new Context({background: false})}
    for (const [host, encoded] of [
      ["localhost", [3, 9, ...Buffer.from("localhost")]],
      ["127.0.0.9", [1, 127, 0, 0, 9]],
      ["[::1]", [4, ...Buffer.alloc(15), 1]],
    ] as any) {
      connected(Push, `tcp://${host}:258`, options)
      const [client] = await once(server, "connection")
      assert.deepEqual([...(await takeRequest(client))], [5, 1, 0, ...encoded, 1, 2])
    }
    assert.isEmpty(names)
  })

  it("reads a reply of any address type, in any pieces, and gives a Stream only the rest", async () => {
    for (const address of [
      [1, ...Buffer.alloc(4)],
      [3, 2, 97, 98],
      [4, ...Buffer.alloc(16)],
    ]) {
      const proxy = await serve(async client => {
        await takeRequest(client.setNoDelay())
        for (const byte of [5, 0, 0, ...address, 0]) {
          await new Promise(resolve => client.write(Buffer.of(byte), () => setImmediate(resolve)))
        }
        client.end("\0banner")
      })
      const stream = connected(Stream, "tcp://feed.invalid:1", {socksProxy: proxy.address})
      for (const text of ["", "banner", ""]) assert.equal((await receiveText(stream))[1], text)
      stream.close()
    }
  })

  const answering = reply => client => takeRequest(client).then(() => client.write(reply))
  for (const [fault, misbehave] of Object.entries<any>({
    "says nothing": client => client.resume(),
    "stalls in its reply": answering(GRANTED.subarray(0, 6)),
    "hangs up": client => client.resume().end(),
    "is a web server": client => client.resume().write("HTTP/1.1 400 Bad Request\r\n\r\n"),
    "wants a password": client => client.resume().write(Buffer.of(5, 0xff)),
    "picks a method that we did not offer": client => client.resume().write(Buffer.of(5, 2, 1, 1)),
    refuses: answering(Buffer.of(5, 5, 0, 1, 0, 0, 0, 0, 0, 0)),
    "makes up an address type": answering(Buffer.of(5, 0, 0, 9, 0, 0, 0, 0, 0, 0)),
    "sends a torrent": client =>
      client.resume().write(Buffer.concat([NO_AUTHENTICATION, Buffer.alloc(1e6, 7)])),
  })) {
    it(`loses one attempt to a proxy that ${fault}`, async () => {
      const pull = await bound(Pull)
      let firstClosed
      const proxy = await serve(client => {
        if (firstClosed) return relay(client, portOf(pull))
        firstClosed = new Promise(resolve => client.on("close", resolve))
        misbehave(client)
      })
      const connectTimeout = /says nothing|stalls/.test(fault) ? 100 : 0
      const push = connected(Push, "tcp://feed.invalid:1", {
        socksProxy: proxy.address,
        connectTimeout,
      })
      await push.send("hello")
      assert.deepEqual(await receiveText(pull), ["hello"])
      await firstClosed
      assert.equal(push.stats.handshakeFailures, 0)
    })
  }

  it("makes no direct connection when the proxy is down, and says why", async () => {
    let connections = 0
    const target = await serve(() => connections++)
    const {server, address} = await serve(() => undefined)
    await once(server.close(), "close")
    const push = open(Push, {socksProxy: address, immediate: true, sendTimeout: 0})
    const retried = nextEvent(push, "connect:retry")
    push.connect(`tcp://${target.address}`)
    await retried
    await nextEvent(push, "connect:retry")
    const {cause} = await assertCode(push.send("hello"), "EAGAIN")
    assert.match(cause.message, /socksProxy 127.0.0.1:\d+: .*ECONNREFUSED/)
    assert.equal(connections, 0)
  })

  it("lets go of the proxy at close", async () => {
    const {server, address} = await serve(() => undefined)
    const push = connected(Push, "tcp://feed.invalid:1", {socksProxy: address})
    const [client] = await once(server, "connection")
    await takeRequest(client)
    push.close()
    await once(client, "close")
  })

  it("refuses at connect what it could not honour", async () => {
    for (const socksProxy of ["127.0.0.1", "*:1080", "socks5://ada:secret@127.0.0.1:1080"]) {
      const error = await failureOf(() => connected(Push, "tcp://127.0.0.1:1", {socksProxy}))
      assert.equal(error.message, "socksProxy must be host:port, such as 127.0.0.1:1080")
    }
    for (const endpoint of [`tcp://${"x".repeat(256)}:1`, "tcp://localhost:0;127.0.0.1:1"]) {
      await assertCode(() => connected(Push, endpoint, {socksProxy: "127.0.0.1:1"}), "EINVAL")
    }
  })

  it("does not concern bind, ipc, or a socket on which it has been cleared", async () => {
    const socksProxy = "127.0.0.1:1"
    await connected(Push, await bound(Pull, {}, "ipc"), {socksProxy}).waitForPeers()
    const push = open(Push, {socksProxy})
    push.socksProxy = null
    push.connect((await bound(Pull, {socksProxy})).lastEndpoint)
    await push.waitForPeers()
  })
})
