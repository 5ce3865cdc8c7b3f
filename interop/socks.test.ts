import {assert} from "chai"
import {
  bound,
  connected,
  echo,
  MiB,
  open,
  portOf,
  receiveText,
  SECURITY,
} from "../test/support/sockets.js"
import {startMicrosocks} from "../test/support/socks.js"
import {ours, theirs} from "./support/libraries.js"

describe("socksProxy, through microsocks", () => {
  for (const [title, near, far, mechanism] of [
    ["reaches libzmq", ours, theirs, "NULL"],
    ["reaches libzmq", ours, theirs, "CURVE"],
    ["lets libzmq reach us", theirs, ours, "NULL"],
  ] as any) {
    it(`${title} by name, under ${mechanism}`, async function () {
      const proxy = await startMicrosocks(this)
      const [asServer, asClient] = SECURITY[mechanism]
      const server = await bound(far.Router, asServer)
      void echo(server)
      const endpoint = `tcp://localhost:${portOf(server)}`
      // libzmq aborts if it is closed after an attempt through the proxy has failed, as at the test's end.
      const options = {...asClient, socksProxy: proxy.address, reconnectInterval: -1}
      const client = connected(near.Dealer, endpoint, options)
      for (const body of ["hello", "x".repeat(MiB)]) {
        await client.send(body)
        assert.isTrue((await receiveText(client))[0] === body)
      }
      await proxy.untilStderr(new RegExp(`connected to localhost:${portOf(server)}`))
    })
  }

  it("reconnects when the peer comes back", async function () {
    const proxy = await startMicrosocks(this)
    const first = await bound(theirs.Pull)
    const endpoint = first.lastEndpoint
    const push = connected(ours.Push, endpoint, {socksProxy: proxy.address})
    const events = push.events
    await push.waitForPeers()
    first.close()
    // The second retry follows the proxy's report that nobody is there.
    for (let retries = 0; retries < 2;)
      if ((await events.receive()).type === "connect:retry") retries++
    await push.send("again")
    const second = open(theirs.Pull)
    await second.bind(endpoint)
    assert.deepEqual(await receiveText(second), ["again"])
  })

  it("reads back as in zeromq.js", () => {
    const sockets = [open(ours.Push), open(theirs.Push)]
    for (const value of ["127.0.0.1:1080", "anything", null]) {
      const [a, b] = sockets.map(socket => ((socket.socksProxy = value), socket.socksProxy))
      assert.equal(a, b)
    }
  })
})
