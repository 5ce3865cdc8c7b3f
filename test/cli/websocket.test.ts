import {assert} from "chai"
import * as jszmq from "jszmq"
import {once} from "node:events"
import {writeFileSync} from "node:fs"
import {createServer} from "node:http"
import {join} from "node:path"
import {theirs} from "../../interop/support/libraries.js"
import * as zmq from "../../src/index.js"
import {afterTest, scratchFolder} from "../support/cleanup.js"
import {AS_SERVER, bound, echo, SERVER} from "../support/sockets.js"
import {boundAt, dialling, gateway, WsPeer} from "../support/websocket.js"
import {TLS} from "../support/x509.js"
import {assertFails, launch, run} from "./support.js"

const WITH_KEY = `--server-key=${SERVER.publicKey}`

function trusting() {
  const file = join(scratchFolder(), "authority.pem")
  writeFileSync(file, TLS.ca)
  return {NODE_EXTRA_CA_CERTS: file}
}

async function deadEndpoint() {
  const pull = await boundAt(zmq.Pull)
  const endpoint = pull.lastEndpoint
  await pull.shutdown()
  return endpoint
}

describe("probe over a WebSocket", () => {
  it("says what libzmq is", async () => {
    const {stdout, code} = await run(["probe", (await boundAt(theirs.Reply)).lastEndpoint])
    assert.match(stdout, /^Endpoint +ws:.*\nZWS +2.0\nMechanism +NULL\nSocket type +REP\nHandshake/)
    assert.equal(code, 0)
  })

  it("names the mechanism that it lacks, and finds the type with it", async () => {
    const {lastEndpoint} = await boundAt(theirs.Pull, AS_SERVER)
    await assertFails(run(["probe", lastEndpoint]), 4, /uses CURVE: give its public key/)
    const {stdout} = await run(["probe", lastEndpoint, WITH_KEY, "--json"])
    assert.include(JSON.parse(stdout), {protocol: "ZWS", mechanism: "CURVE", socketType: "PULL"})
  })

  it("verifies wss://, and never becomes a peer under NULL", async () => {
    const push = await boundAt(zmq.Push, {}, "wss")
    push.events.on("handshake", () => assert.fail("it became a peer"))
    await assertFails(run(["probe", push.lastEndpoint]), 4, /--tls-ca/)
    assert.match((await run(["probe", push.lastEndpoint], {env: trusting()})).stdout, /PUSH/)
  })

  it("knows a peer with no handshake", async () => {
    const server = createServer()
    await once(server.listen(0, "127.0.0.1"), "listening")
    const endpoint = `ws://127.0.0.1:${(server.address() as any).port}/zmq`
    const pull = jszmq.socket("pull")
    pull.bind(endpoint, server)
    afterTest(() => (pull.close(), server.close()))
    const {stdout, code} = await run(["probe", endpoint])
    assert.match(stdout, /Mechanism +none\n$/)
    assert.equal(code, 0)
  })

  it("says why it fails", async () => {
    const [ws, tcp] = [await boundAt(zmq.Pull), await bound(zmq.Pull)]
    await assertFails(
      run(["probe", `${ws.lastEndpoint}2`]),
      4,
      /404: it has no socket at this path/,
    )
    await assertFails(run(["probe", tcp.lastEndpoint.replace("tcp", "ws")]), 4, /another of tcp/)
    await assertFails(run(["probe", await deadEndpoint()]), 3, /cannot connect.*ECONNREFUSED/)
    await assertFails(run(["probe", "ws://*:80"]), 2, /only bind/)
  })
})

describe("cat over a WebSocket", () => {
  it("connects to wss://, if it knows the authority", async () => {
    const reply = await boundAt(zmq.Reply, AS_SERVER, "wss")
    void echo(reply)
    const words = ["cat", "req", "--connect", reply.lastEndpoint, WITH_KEY]
    await assertFails(run(words, {input: "hi\n"}), 4, /--tls-ca/)
    assert.include(await run(words, {input: "hi\n", env: trusting()}), {code: 0, stdout: "hi\n"})
  })

  it("binds ws://, and says in its own terms that it refused a page", async () => {
    const cat = launch(["cat", "pull", "--bind", "ws://127.0.0.1:*/in", "--count", "1"])
    const [, lastEndpoint] = await cat.untilStderr(/Listening on (.*)\n/)
    await WsPeer.upgrade({lastEndpoint}, {Origin: "https://a.test"})
    await cat.untilStderr(/a page from https:\/\/a.test.*The command accepts no web pages\n/)
    await dialling(zmq.Push, lastEndpoint).send("hello")
    assert.include(await cat.done, {code: 0, stdout: "hello\n"})
  })

  it("says why it cannot connect, and what it needs to bind wss://", async () => {
    const cat = launch(["cat", "pull", "--connect", await deadEndpoint()])
    await cat.untilStderr(/Waiting for ws:.*ECONNREFUSED/)
    await assertFails(run(["cat", "pull", "--bind", "wss://127.0.0.1:*"]), 2, /needs --tls-cert/)
  })
})

describe("the library's advice", () => {
  it("to set ipcTakeover is left out", async () => {
    const {lastEndpoint} = await bound(zmq.Pull, {}, "ipc")
    const {stderr} = await assertFails(
      run(["cat", "pull", "--bind", lastEndpoint]),
      1,
      /already in use/,
    )
    assert.notInclude(stderr, "ipcTakeover")
  })
})

describe("the command, through a gateway", () => {
  it("waits out a status that can pass, and says so", async () => {
    const pull = await boundAt(zmq.Pull)
    const {lastEndpoint} = await gateway(pull, {}, ["429 No", "502 No"])
    const {code, stderr} = await run(["cat", "push", "--connect", lastEndpoint], {input: "hello\n"})
    assert.match(stderr, /^Waiting for ws:.*\nConnected to /)
    assert.deepEqual([code, String(await pull.receive())], [0, "hello"])
  })

  it("prints no value of the query", async () => {
    const refusing = await gateway(await boundAt(zmq.Pull), {}, Array(20).fill("403 No"))
    const dead = `${await deadEndpoint()}?token=hunter2`
    const waiting = launch(["cat", "pull", "--connect", dead]).untilStderr(/Waiting.*\n/)
    const outputs = [(await waiting).input]
    for (const parameters of [
      ["cat", "pull", "--connect", `${refusing.lastEndpoint}?token=hunter2`],
      ["cat", "pull", "--bind", dead],
      ["cat", "pull", dead],
      ["probe", "--json", dead],
      ["probe", `${(await boundAt(zmq.Pull)).lastEndpoint}?token=hunter2`],
    ]) {
      const {stdout, stderr} = await run(parameters)
      outputs.push(stdout + stderr)
    }
    for (const output of outputs) assert.match(output, /^(?![^]*hunter2)[^]*token=\*\*\*/)
  })
})
