import {assert} from "chai"
import {writeFileSync} from "node:fs"
import {join} from "node:path"
import * as zmq from "../../src/index.js"
import {scratchFolder} from "../support/cleanup.js"
import {AS_SERVER, echo, nextFailure, SERVER} from "../support/sockets.js"
import {calling, DEMANDING, listening, SECURE_SCHEMES} from "../support/tls.js"
import {identity, TLS} from "../support/x509.js"
import {assertFails, launch, run} from "./support.js"

/** Each text as a file, after its flag. */
function flags(files) {
  const folder = scratchFolder()
  return Object.entries<string>(files).map(([name, text]) => {
    writeFileSync(join(folder, name), text)
    return `--tls-${name}=${join(folder, name)}`
  })
}

for (const scheme of SECURE_SCHEMES)
  describe(`the command over ${scheme}://`, () => {
    it("probes, with a certificate of its own", async () => {
      const {lastEndpoint} = await listening(scheme, zmq.Push, {tls: DEMANDING})
      await assertFails(
        run(["probe", lastEndpoint]),
        4,
        /give that certificate's file with --tls-ca/,
      )
      await assertFails(run(["probe", lastEndpoint, ...flags({ca: TLS.ca})]), 4, /certificate/)
      assert.match((await run(["probe", lastEndpoint, ...flags(TLS)])).stdout, /type +PUSH/)
    })

    it("probes CURVE inside it", async () => {
      const {lastEndpoint} = await listening(scheme, zmq.Router, AS_SERVER)
      const words = ["probe", lastEndpoint, `--server-key=${SERVER.publicKey}`]
      assert.match((await run([...words, ...flags({ca: TLS.ca})])).stdout, /type +ROUTER/)
    })

    it("connects to a server of another name", async () => {
      const reply = await listening(scheme, zmq.Reply, {tls: identity("rpc.test")})
      void echo(reply)
      const words = ["cat", "req", "--connect", reply.lastEndpoint, ...flags({ca: TLS.ca})]
      await assertFails(run(words, {input: "hi\n"}), 4, /is for another name/)
      const result = await run([...words, "--tls-name=rpc.test"], {input: "hi\n"})
      assert.include(result, {code: 0, stdout: "hi\n"})
    })

    it("binds, and with --tls-ca demands a certificate", async () => {
      const files = flags({cert: TLS.key + TLS.cert, ca: TLS.ca})
      const cat = launch([
        "cat",
        "pull",
        "--bind",
        `${scheme}://127.0.0.1:*`,
        "--count=1",
        ...files,
      ])
      const [, endpoint] = await cat.untilStderr(/Listening on (.*)\n/)
      const stranger = calling(zmq.Push, endpoint, {tls: {ca: TLS.ca}, reconnectInterval: -1})
      await Promise.all([stranger.send("stranger"), nextFailure(stranger)])
      await cat.untilStderr(/has shown no certificate/)
      await calling(zmq.Push, endpoint).send("hello")
      assert.include(await cat.done, {code: 0, stdout: "hello\n"})
    })
  })

describe("the --tls flags", () => {
  it("are refused where they would protect nothing", async () => {
    const words = ["cat", "push", "--connect", "tcp://127.0.0.1:9"]
    await assertFails(run([...words, ...flags({ca: TLS.ca})]), 2, /and not tcp:/)
    await assertFails(run([...words, ...flags({key: TLS.key})]), 2, /needs --tls-cert/)
  })

  it("are named when a file cannot be read", async () => {
    const {stderr, code} = await run(["probe", "tls://127.0.0.1:9", "--tls-ca=no-such-file"])
    assert.match(stderr, /--tls-ca.*no.such.file/)
    assert.notEqual(code, 0)
  })

  it("are suggested by a probe that differs from its peer on TLS", async () => {
    const [secure, plain] = [await listening("tls", zmq.Pull), await listening("tcp", zmq.Pull)]
    await assertFails(run(["probe", secure.lastEndpoint.replace("tls", "tcp")]), 4, /TLS/)
    await assertFails(run(["probe", plain.lastEndpoint.replace("tcp", "tls")]), 4, /not speak TLS/)
  })
})
