import {assert} from "chai"
import {once} from "node:events"
import * as https from "node:https"
import * as zmq from "../../../src/index.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  captureWarnings,
  failureOf,
  nextEvent,
  nextFailure,
  open,
  receiveText,
  SECURITY,
  until,
} from "../../support/sockets.js"
import {
  dialling,
  httpRequest,
  MECHANISMS,
  reasonOf,
  SCHEMES,
  upgradeServer,
  WsPeer,
  zws,
  zwsReady,
} from "../../support/websocket.js"
import {TLS} from "../../support/x509.js"

const handingTo = (socket, options?, server?) =>
  upgradeServer((...upgrade) => socket.handleUpgrade(...upgrade, options), server)

const statusOf = async (site, headers = {}) =>
  Number((await WsPeer.upgrade(site, headers)).response.split(" ")[1])

async function peerAt(pull, site, options = {}) {
  await dialling(zmq.Push, site, options).send("hello")
  return (await pull.receiveFrom()).peer
}

/** A request that the program has, and has yet to hand over. */
async function heldUpgrade() {
  const site = await upgradeServer(() => undefined)
  const client = await WsPeer.reach(site)
  client.write(httpRequest())
  return {client, upgrade: await once(site.server, "upgrade")}
}

describe("handleUpgrade", () => {
  for (const scheme of SCHEMES)
    for (const [name, [asServer, asClient]] of Object.entries(MECHANISMS))
      it(`names the user and the address with no bind: ${scheme}, ${name}`, async () => {
        const pull = open(zmq.Pull, asServer)
        const server = scheme === "wss" ? https.createServer(TLS) : undefined
        const site = await handingTo(pull, {userId: "ada", address: " 192.0.2.7"}, server)
        const peer = await peerAt(pull, site, asClient)
        assert.deepEqual([peer.userId, peer.address], ["ada", `${scheme}://192.0.2.7:0`])
        assert.isNull(pull.lastEndpoint)
      })

  it("gives the connection's address and no user by default", async () => {
    const pull = open(zmq.Pull)
    const peer = await peerAt(pull, await handingTo(pull))
    assert.match(peer.address, /^ws:\/\/127.0.0.1:[1-9]/)
    assert.notProperty(peer, "userId")
  })

  it("asks the authenticator, which sees the address and may name the user or refuse", async () => {
    const [seen, verdicts] = [[], [{userId: "grace"}, false]]
    const curveAuthenticator = (_, context) => seen.push(context.address) && verdicts.shift()
    const pull = open(zmq.Pull, {...AS_SERVER, curveAuthenticator})
    const site = await handingTo(pull, {userId: "ada", address: "2001:DB8:0::1"})
    assert.equal((await peerAt(pull, site, AS_CLIENT)).userId, "grace")
    assert.equal((await nextFailure(dialling(zmq.Push, site, AS_CLIENT))).error.status, 400)
    assert.deepEqual(seen, Array(2).fill("ws://[2001:db8::1]:0"))
  })

  it("asks a ZAP handler about that address", async () => {
    const context = new zmq.Context()
    const handler = open(zmq.Reply, {context})
    await handler.bind("inproc://zeromq.zap.01")
    const pull = open(zmq.Pull, {context, zapDomain: "test"})
    const peer = peerAt(pull, await handingTo(pull, {userId: "ada", address: "::ffff:c000:207"}))
    const [, id, , address] = await handler.receive()
    await handler.send(["1.0", id, "200", "", "", ""])
    assert.deepEqual([String(address), (await peer).userId], ["192.0.2.7", "ada"])
  })

  it("applies tcpAcceptFilter to that address, and the origins and the mechanism", async () => {
    const pull = open(zmq.Pull, {tcpAcceptFilter: "192.0.2.0/24"})
    const inside = await handingTo(pull, {address: "192.0.2.7"})
    assert.equal(await statusOf(inside), 101)
    assert.equal(await statusOf(await handingTo(pull)), 403)
    assert.equal(await statusOf(inside, {Origin: "https://a.test"}), 403)
    assert.equal(await statusOf(inside, {"Sec-WebSocket-Protocol": "ZWS2.0/CURVE"}), 400)
  })

  it("counts pending handshakes for that address, so one client cannot push out another", async () => {
    const pull = open(zmq.Pull)
    const site = await upgradeServer((request, ...rest) =>
      pull.handleUpgrade(request, ...rest, {address: request.headers.client}),
    )
    const honest = await WsPeer.upgrade(site, {client: "192.0.2.1"})
    const first = await WsPeer.upgrade(site, {client: "192.0.2.2"})
    for (let i = 0; i < 1023; i++) await WsPeer.upgrade(site, {client: "192.0.2.2"})
    first.stream.resume()
    await first.closed
    honest.write(zwsReady("PUSH"))
    assert.equal((await nextEvent(pull, "handshake")).peer.address, "ws://192.0.2.1:0")
  })

  it("uses the options as they are at each call, and keeps the earlier peers", async () => {
    const pull = open(zmq.Pull)
    const site = await handingTo(pull)
    const push = dialling(zmq.Push, site, {reconnectInterval: -1})
    await pull.waitForPeers()
    for (const [origins, status] of [
      ["*", 101],
      [[], 403],
      ["*", 101],
    ]) {
      pull.webSocketOrigins = origins
      assert.equal(await statusOf(site, {Origin: "https://a.test"}), status)
    }
    await assertCode(() => (pull.curveServer = true), "EINVAL")
    await assertCode(() => (pull.tls = {requestCert: true}), "EINVAL")
    await push.send("still here")
    assert.deepEqual(await receiveText(pull), ["still here"])
  })

  it("accepts both upgrades when an option changes between them in one tick", async () => {
    const pull = open(zmq.Pull)
    const held = [await heldUpgrade(), await heldUpgrade()]
    for (const {upgrade} of held) {
      pull.handshakeInterval++
      pull.handleUpgrade(...upgrade)
    }
    for (const {client} of held) assert.match(await client.readHead(), /^HTTP\/1.1 101/)
  })

  it("feeds a Proxy, which says how to start before the first upgrade", async () => {
    const [front, back, sink] = [open(zmq.Pull), open(zmq.Push), open(zmq.Pull)]
    await sink.bind("tcp://127.0.0.1:*")
    back.connect(sink.lastEndpoint)
    const proxy = new zmq.Proxy(front, back)
    assert.match((await failureOf(async () => proxy.run())).cause.message, /handleUpgrade.*inproc/)
    await front.bind("inproc://upgrades-only")
    const running = proxy.run()
    await dialling(zmq.Push, await handingTo(front)).send("through")
    assert.deepEqual(await receiveText(sink), ["through"])
    proxy.terminate()
    await running
  })

  it("refuses an address that is none, since a client may have written it", async () => {
    const pull = open(zmq.Pull)
    for (const address of ["", "unknown", "192.0.2.7, 10.0.0.1"]) {
      const report = nextEvent(pull, "accept:error")
      assert.equal(await statusOf(await handingTo(pull, {address})), 400)
      assert.match(reasonOf(await report), /is not an IP address/)
    }
  })

  for (const [host, zoned] of [
    ["192.100.100.100", "0000:0000:0000:0000:0000:ffff:192.100.100.100%a"],
    ["192.0.2.123", "0000:0000:0000:0000:0000:ffff:192.0.2.123%eth0"],
    ["[fe80::1]", "FE80:0::1%1"],
  ])
    it(`reads an address with a zone as its host, also in revoke: ${zoned}`, async () => {
      const pull = open(zmq.Pull)
      const {client, upgrade} = await heldUpgrade()
      const shown = []
      pull.handleUpgrade(...upgrade, {userId: "ada", address: zoned})
      pull.revoke(({address}) => void shown.push(address))
      assert.deepEqual(shown, [`ws://${host}:0`])
      assert.match(await client.readHead(), /^HTTP\/1.1 101/)
    })

  it("refuses a request with a body", async () => {
    assert.equal(await statusOf(await handingTo(open(zmq.Pull)), {"Content-Length": "4"}), 400)
  })

  it("answers 503 when closed, also in the same tick", async () => {
    const pull = open(zmq.Pull)
    const {client, upgrade} = await heldUpgrade()
    pull.handleUpgrade(...upgrade)
    pull.close()
    assert.match(await client.readHead(), /^HTTP\/1.1 503/)
    assert.equal(await statusOf(await handingTo(pull)), 503)
  })

  it("answers 503 while draining, and finishes the calls that it has", async () => {
    const router = open(zmq.Router)
    const site = await handingTo(router)
    let status, drained
    void router.serve(async () => {
      drained = router.drain()
      status = await statusOf(site)
      return "done"
    })
    assert.equal(String(await dialling(zmq.Dealer, site).request("work")), "done")
    await drained
    assert.equal(status, 503)
  })

  it("reports a client that left during the program's check", async () => {
    const pull = open(zmq.Pull)
    const {client, upgrade} = await heldUpgrade()
    client.stream.end()
    await once(upgrade[1], "end")
    const report = nextEvent(pull, "accept:error")
    pull.handleUpgrade(...upgrade)
    assert.match(reasonOf(await report), /closed by its client/)
    await client.closed
  })

  it("leaves a connection alone that is handed over twice", async () => {
    const [pull, other, closed] = [open(zmq.Pull), open(zmq.Pull), open(zmq.Pull)]
    closed.close()
    const report = nextEvent(other, "accept:error")
    const site = await upgradeServer((...upgrade) => {
      for (const socket of [pull, other, closed]) socket.handleUpgrade(...upgrade)
    })
    await peerAt(pull, site, {reconnectInterval: -1})
    assert.match(reasonOf(await report), /handed over already/)
  })

  it("throws on the program's own mistakes, and closes the connection", async () => {
    for (const [socket, options, pattern] of [
      [open(zmq.Pull), {userId: 7}, /userId must be a string/],
      [open(zmq.Pull), {adress: "192.0.2.7"}, /no option "adress"/],
      [open(zmq.Pull, {curveServer: true}), {}, /curveSecretKey/],
      [open(zmq.Stream), {}, /not compatible/],
    ]) {
      const {upgrade} = await heldUpgrade()
      assert.match(
        (await failureOf(() => socket.handleUpgrade(...upgrade, options))).message,
        pattern,
      )
      assert.isTrue(upgrade[1].destroyed)
    }
    assert.throws(() => open(zmq.Pull).handleUpgrade({}), TypeError, /"upgrade" event/)
  })

  it("lets no user slip past revoke by holding back the handshake", async () => {
    const pull = open(zmq.Pull)
    const revoke = () => pull.revoke(({userId}) => userId === "ada")
    const slow = await WsPeer.upgrade(await handingTo(pull, {userId: "ada"}))
    const {client, upgrade} = await heldUpgrade()
    pull.handleUpgrade(...upgrade, {userId: "ada"})
    revoke()
    assert.match(await client.readHead(), /^HTTP\/1.1 503/)
    slow.stream.resume()
    await slow.closed
  })

  it("keeps the handshakes, and so the messages, of the users that revoke does not match", async () => {
    const pull = open(zmq.Pull)
    const slow = await WsPeer.upgrade(await handingTo(pull, {userId: "bob"}))
    await slow.readMessage()
    const {client, upgrade} = await heldUpgrade()
    pull.handleUpgrade(...upgrade, {userId: "grace", address: "192.0.2.7"})
    const shown = []
    pull.revoke(peer => shown.push(peer) && peer.userId === "ada")
    assert.match(await client.readHead(), /^HTTP\/1.1 101/)
    slow.write(Buffer.concat([zwsReady("PUSH"), zws(0, Buffer.from("kept"))]))
    assert.deepEqual(await receiveText(pull), ["kept"])
    assert.sameMembers(
      shown.map(({userId}) => userId),
      ["bob", "grace"],
    )
    assert.include(
      shown.map(({address}) => address),
      "ws://192.0.2.7:0",
    )
  })

  it("closes a revoked user's handshake that waits for a ZAP handler, and asks again for another's", async () => {
    const context = new zmq.Context()
    const handler = open(zmq.Router, {context})
    await handler.bind("inproc://zeromq.zap.01")
    const admit = ([sender, empty, version, id]) =>
      handler.send([sender, empty, version, id, "200", "", "", ""])
    const pull = open(zmq.Pull, {context, zapDomain: "test"})
    const ada = await WsPeer.upgrade(await handingTo(pull, {userId: "ada"}))
    ada.write(zwsReady("PUSH"))
    const aboutAda = await handler.receive()
    const bob = peerAt(pull, await handingTo(pull, {userId: "bob"}), {reconnectInterval: -1})
    await handler.receive()
    pull.revoke(({userId}) => userId === "ada")
    await admit(aboutAda)
    await admit(await handler.receive())
    assert.equal((await bob).userId, "bob")
    assert.deepEqual(pull.peers, [await bob])
    ada.stream.resume()
    await ada.closed
  })

  // Not PLAIN: its password is wiped once checked, so any revoke closes the rest of its handshake.
  for (const [name, [asServer, asClient]] of Object.entries(SECURITY))
    it(`lets a crowd in at once while each login revokes its user's last: ${name}`, async () => {
      const pull = open(zmq.Pull, asServer)
      const site = await upgradeServer((request, ...rest) => {
        pull.revoke(({userId}) => userId === request.url)
        pull.handleUpgrade(request, ...rest, {userId: request.url})
      })
      const users = Array.from({length: 20}, (_, user) => `${site.lastEndpoint}/${user}`)
      for (const user of users) await dialling(zmq.Push, user, asClient).send(user)
      const received = []
      while (received.length < users.length) received.push(...(await receiveText(pull)))
      assert.sameMembers(received, users)
    })

  it("closes an unfinished handshake that revoke's function disconnects, or throws on", async () => {
    for (const match of [peer => peer.disconnect(), peer => peer.routingId.equals("ada")]) {
      const pull = open(zmq.Pull)
      const slow = await WsPeer.upgrade(await handingTo(pull, {userId: "ada"}))
      assert.equal(pull.revoke(match), 0)
      slow.stream.resume()
      await slow.closed
    }
  })

  for (const stage of ["upgrade", "handshake"])
    it(`can later disconnect a peer that revoke showed during its ${stage}`, async () => {
      const pull = open(zmq.Pull)
      const {client, upgrade} = await heldUpgrade()
      const shown = []
      const show = () => pull.revoke(peer => void shown.push(peer))
      pull.handleUpgrade(...upgrade, {userId: "ada"})
      if (stage === "upgrade") show()
      await client.readHead()
      if (stage === "handshake") show()
      client.write(Buffer.concat([zwsReady("PUSH"), zws(0, Buffer.from("unread"))]))
      await until(() => pull.readable)
      shown[0].disconnect()
      assert.isEmpty(pull.peers)
      assert.isFalse(pull.readable)
    })

  it("is not undone by unbind", async () => {
    const pull = open(zmq.Pull)
    await peerAt(pull, await handingTo(pull))
    await assertCode(pull.unbind("ws://*"), "ENOENT")
  })

  it("warns once of the options that the program's server decides", async () => {
    const warnings = captureWarnings()
    const pull = open(zmq.Pull, {tls: {cert: TLS.cert, ca: TLS.ca}, backlog: 5})
    const site = await handingTo(pull)
    for (let i = 0; i < 2; i++) await peerAt(pull, site)
    assert.deepEqual(
      warnings.map(({code}) => code),
      ["PUREZMQ_OPTION_IGNORED"],
    )
    assert.include(warnings[0].message, ": tls.cert, backlog.")
  })

  it("throws for a tls that demands client certificates, which it cannot check", async () => {
    const pull = open(zmq.Pull, {tls: {requestCert: true, ca: TLS.ca}})
    let site
    const thrown = new Promise<any>(resolve => {
      site = upgradeServer((...upgrade) =>
        failureOf(() => pull.handleUpgrade(...upgrade)).then(resolve),
      )
    })
    dialling(zmq.Push, await site)
    assert.match((await thrown).message, /demand them there/)
    assert.isEmpty(pull.peers)
  })
})
