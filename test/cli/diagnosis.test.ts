import {assert} from "chai"
import {join} from "node:path"
import * as zmq from "../../src/index.js"
import {scratchFolder} from "../support/cleanup.js"
import {type MockPeer, mockServer} from "../support/mock-peer.js"
import {
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  freshEndpoint,
  nextFailure,
  open,
  SERVER,
} from "../support/sockets.js"
import {command, greeting, ready} from "../support/wire.js"
import {assertFails, launch, listening, run} from "./support.js"

/** A mock server that treats each connection as `serve` says, and counts them from 1. */
async function serving(serve: (peer: MockPeer, count: number) => Promise<unknown>) {
  const server = {...(await mockServer()), count: 0}
  void (async () => {
    for (;;) serve(await server.accept(), ++server.count).catch(() => undefined)
  })()
  return server
}

describe("what cat waits for", () => {
  it("is said once for a dead endpoint, with the reason, and then that it is there", async () => {
    const endpoint = freshEndpoint("ipc")
    const cat = launch(["cat", "pull", "--connect", endpoint, "--count", "1"])
    await cat.untilStderr(/Waiting for/)
    const push = open(zmq.Push)
    await push.bind(endpoint)
    await push.send("at last")
    const {code, stdout, stderr} = await cat.done
    assert.deepEqual([code, stdout], [0, "at last\n"])
    assert.match(stderr, /^Waiting for ipc:.*ENOENT.*\nConnected to ipc:.*\n$/)
  })

  it("is said for a peer that is silent, and for a subscription that does not come", async () => {
    const [silent, subscriber] = [await mockServer(), await bound(zmq.Subscriber)]
    const waits = (type: string, {lastEndpoint}, pattern: RegExp) =>
      launch(["cat", type, "--connect", lastEndpoint]).untilStderr(pattern)
    await Promise.all([
      waits("pull", silent, /Waiting for tcp:.* not finished the handshake/),
      waits("pub", subscriber, /Waiting for a subscription/),
    ])
  })

  it("is said again when the peer has gone", async () => {
    const push = await bound(zmq.Push, {}, "ipc")
    const cat = launch(["cat", "pull", "--connect", push.lastEndpoint])
    await push.send("here")
    await cat.line()
    push.close()
    assert.match((await cat.untilStderr(/^.*\n/))[0], /^Waiting for ipc:/)
  })
})

describe("the command's errors", () => {
  it("show where an endpoint goes", () =>
    Promise.all([
      assertFails(run(["cat", "sub", "tcp://127.0.0.1:1"]), 2, /cat sub --connect tcp:.*:1\n/),
      assertFails(run(["cat", "tcp://*:1"]), 2, /cat TYPE --bind tcp:/),
      assertFails(run(["probe", "--connect", "ipc://x"]), 2, /probe ENDPOINT/),
    ]))

  it("name the flag that a bad value came from", async () => {
    const cat = ["cat", "req", "--connect", freshEndpoint("ipc")]
    const missing = join(scratchFolder(), "routingId")
    const long = "x".repeat(256)
    await Promise.all([
      assertFails(run([...cat, "--routing-id", long]), 1, /^purezmq: --routing-id must have/),
      assertFails(
        run([...cat, "--username", "ada"], {env: {PUREZMQ_PASSWORD: long}}),
        1,
        /^purezmq: PUREZMQ_PASSWORD must have/,
      ),
      assertFails(run([...cat, "--secret-file", missing]), 1, /--secret-file: ENOENT.*routingId/),
    ])
  })

  it("leave nothing for a terminal to act on", async () => {
    const {stderr} = await run(["pubkey", join(scratchFolder(), "\x1b[2J\u202e")])
    assert.include(stderr, "\\x1b[2J\\xe2\\x80\\xae")
  })

  it("explain a CURVE failure on both sides, and say when our key was a throwaway", async () => {
    const server = await listening(["pull", "--curve-server", "--allow", scratchFolder()], {
      PUREZMQ_SECRET_KEY: SERVER.secretKey,
    })
    const push = (serverKey: string, env = {}) =>
      run(["cat", "push", "--connect", server.lastEndpoint, `--server-key=${serverKey}`], {
        input: "hi",
        env,
      })
    const [, , own] = await Promise.all([
      assertFails(push(CLIENT.publicKey), 4, /--server-key is probably the wrong key/),
      assertFails(push(SERVER.publicKey), 4, /denied our key.*throwaway.*--secret-file/),
      assertFails(push(SERVER.publicKey, {PUREZMQ_SECRET_KEY: CLIENT.secretKey}), 4, /denied/),
      server.untilStderr(/denied the key/),
      server.untilStderr(/is probably/),
    ])
    assert.include(own.stderr, CLIENT.publicKey)
    assert.notMatch(own.stderr, /throwaway|tried again/)
  })

  it("name the flags for the peer's mechanism", async () => {
    const [secure, clear] = [await bound(zmq.Pull, AS_SERVER), await bound(zmq.Pull)]
    const key = `--server-key=${SERVER.publicKey}`
    await Promise.all([
      assertFails(run(["cat", "sub", "--connect", secure.lastEndpoint]), 4, /--server-key/),
      assertFails(run(["probe", secure.lastEndpoint, "--type", "push"]), 4, /with --server-key/),
      assertFails(run(["probe", clear.lastEndpoint, key]), 4, /NULL: leave out --server-key/),
    ])
  })
})

describe("probe's next socket type", () => {
  const AS_ADA = {env: {PUREZMQ_PASSWORD: "secret"}}
  const probe = ({lastEndpoint}) => run(["probe", lastEndpoint, "--username", "ada"], AS_ADA)

  /** A PLAIN server that gives `answer` each INITIATE. */
  const answering = (answer: (peer: MockPeer, count: number) => unknown) =>
    serving(async (peer, count) => {
      peer.write(greeting("PLAIN"))
      await peer.read(64)
      await peer.readFrame()
      peer.write(command("WELCOME"))
      await peer.readFrame()
      return answer(peer, count)
    })

  it("is tried when the peer hangs up instead of READY, as libzmq does", async () => {
    const server = await answering((peer, count) => {
      if (count < 5) peer.stream.end()
      else peer.write(ready("PUB"))
    })
    assert.match((await probe(server)).stdout, /Socket type +PUB/)
  })

  it("is not tried because of words that the peer chose", async () => {
    const server = await answering(peer => peer.write(command("ERROR", [12], "socket types")))
    await assertFails(probe(server), 4, /ERROR "socket types"/)
    assert.equal(server.count, 1)
  })
})

describe("JeroMQ 0.3, which speaks ZMTP 2", () => {
  // As recorded from a REP socket of Debian's 0.3.6.
  const SIGNATURE = Buffer.from("ff00000000000000017f", "hex")
  const VERSION_AND_TYPE = Buffer.from("0104", "hex")

  /** It drops a whole ZMTP 3 greeting, before or after it has sent its own signature. */
  const jeromq = (signs: boolean) =>
    serving(async peer => {
      if (signs) peer.write(SIGNATURE)
      await peer.read(11)
      if (peer.stream.readableLength > 0) peer.stream.end()
      else peer.write(VERSION_AND_TYPE)
    })

  it("is one of the two causes that the library names", async () => {
    for (const signs of [true, false]) {
      const {error} = await nextFailure(connected(zmq.Request, await jeromq(signs)))
      assert.match(error.cause.message, /another mechanism.*(only ZMTP 2|not speak ZMTP 3)/)
    }
  })

  it("is one of the two that cat names, and the one that probe finds", async () => {
    const {lastEndpoint} = await jeromq(true)
    await Promise.all([
      assertFails(
        run(["cat", "sub", "--connect", lastEndpoint]),
        4,
        /another mechanism.*ZMTP 2.*purezmq probe/,
      ),
      assertFails(run(["probe", lastEndpoint]), 4, /not speak ZMTP 3: it speaks ZMTP 2\b/),
    ])
  })
})
