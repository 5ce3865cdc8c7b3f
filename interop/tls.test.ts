/** libzmq has no tls://, so it reaches ours through stunnel. */
import {assert} from "chai"
import {spawn, spawnSync} from "node:child_process"
import {once} from "node:events"
import {writeFileSync} from "node:fs"
import {type AddressInfo, createServer} from "node:net"
import {join} from "node:path"
import {afterTest, scratchFolder} from "../test/support/cleanup.js"
import {
  bound,
  connected,
  echo,
  nextFailure,
  numbers,
  portOf,
  receiveMany,
  SECURITY,
} from "../test/support/sockets.js"
import {calling, DEMANDING, listening, nextRefusal} from "../test/support/tls.js"
import {reasonOf} from "../test/support/websocket.js"
import {identity, TLS} from "../test/support/x509.js"
import {ours, theirs} from "./support/libraries.js"
import {assertSameFrames, MESSAGES} from "./support/messages.js"

/**
 * Puts stunnel in front of `target`, and returns the endpoint. It cannot say which port it was given,
 * so we listen, and start it for each connection as inetd would.
 */
async function terminator(target, {key, cert}) {
  const isClient = target.lastEndpoint.startsWith("tls:")
  const folder = scratchFolder()
  const file = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name))
  const settings = {
    client: isClient ? "yes" : "no",
    connect: `127.0.0.1:${portOf(target)}`,
    cert: file("identity.pem", key + cert),
    CAfile: file("ca.pem", TLS.ca),
    verifyChain: "yes",
    syslog: "no",
    ...(isClient && {checkIP: "127.0.0.1"}),
  }
  const lines = Object.entries(settings).map(([name, value]) => `${name} = ${value}\n`)
  const configuration = file("stunnel.conf", lines.join(""))
  const server = createServer({pauseOnConnect: true}, socket => {
    const stunnel = spawn("stunnel", [configuration], {stdio: [socket, socket, "ignore"]})
    afterTest(() => void stunnel.kill("SIGKILL"))
    socket.destroy()
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  afterTest(() => void server.close())
  return `${isClient ? "tcp" : "tls"}://127.0.0.1:${(server.address() as AddressInfo).port}`
}

async function assertEchoes(dealer) {
  for (const message of MESSAGES) await dealer.send(message)
  for (const message of MESSAGES) assertSameFrames(await dealer.receive(), message)
}

describe("tls://, with libzmq behind stunnel", () => {
  before(function () {
    if (!spawnSync("stunnel", ["-version"]).error) return
    if (process.env.CI) throw new Error("apt-get install stunnel4")
    this.skip()
  })

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY)) {
    it(`lets libzmq reach us, and shows the terminator's certificate: ${mechanism}`, async () => {
      const router = await listening("tls", ours.Router, {tls: DEMANDING, ...asServer})
      void echo(router)
      const endpoint = await terminator(router, identity("gateway"))
      await assertEchoes(connected(theirs.Dealer, endpoint, asClient))
      assert.equal(router.peers[0].certificate.subject, "CN=gateway")
    })

    it(`reaches libzmq: ${mechanism}`, async () => {
      const router = await bound(theirs.Router, asServer)
      void echo(router)
      await assertEchoes(calling(ours.Dealer, await terminator(router, TLS), asClient))
    })
  }

  it("delivers all that was sent before a close", async () => {
    const pull = await bound(theirs.Pull)
    const push = calling(ours.Push, await terminator(pull, TLS), {linger: -1})
    for (const number of numbers(500)) await push.send([Buffer.alloc(10_000), number])
    const closing = push.shutdown()
    assert.deepEqual(await receiveMany(pull, 500), numbers(500))
    await closing
    assert.equal(push.stats.dropped, 0)
  })

  it("says that the terminator demands a certificate", async () => {
    const endpoint = await terminator(await bound(theirs.Pull), TLS)
    const failure = await nextFailure(calling(ours.Push, endpoint, {tls: {ca: TLS.ca}}))
    assert.match(reasonOf(failure), /certificate/)
  })

  it("says that libzmq without a terminator does not speak TLS, at either end", async () => {
    const secure = await listening("tls", ours.Pull)
    const refusal = nextRefusal(secure)
    connected(theirs.Push, secure.lastEndpoint.replace("tls", "tcp"))
    assert.match(await refusal, /the client does not speak TLS/)
    const plain = await bound(theirs.Pull)
    const failure = await nextFailure(calling(ours.Push, plain.lastEndpoint.replace("tcp", "tls")))
    assert.match(reasonOf(failure), /not speak TLS/)
  })
})
