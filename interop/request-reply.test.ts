import {assert} from "chai"
import {writeFileSync} from "node:fs"
import {join} from "node:path"
import {onHeldClock} from "../test/simulator/simulate.js"
import {start} from "../test/support/child.js"
import {scratchFolder} from "../test/support/cleanup.js"
import {relay} from "../test/support/mock-peer.js"
import {HELD_BEAT, outlastHeartbeats, PATIENT_BEAT} from "../test/support/patience.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  echo,
  freshEndpoint,
  nextEvent,
  nextFailure,
  open,
  receiveText,
} from "../test/support/sockets.js"
import {describeWithPython, ours, theirs} from "./support/libraries.js"
import {assertSameFrames, MESSAGES} from "./support/messages.js"

const PAIRS = [
  ["Request", "Reply"],
  ["Dealer", "Router"],
  ["Request", "Router"],
  ["Dealer", "Reply"],
]
const WIRE_NAMES = {Request: "REQ", Reply: "REP", Dealer: "DEALER", Router: "ROUTER"}

/** Our options, and theirs. */
const ROLES = {
  NULL: [{}, {}],
  "CURVE, we serve": [AS_SERVER, AS_CLIENT],
  "CURVE, they serve": [AS_CLIENT, AS_SERVER],
}

const PYZMQ_NAMES = {
  curveServer: "curve_server",
  curveSecretKey: "curve_secretkey",
  curvePublicKey: "curve_publickey",
  curveServerKey: "curve_serverkey",
  heartbeatInterval: "heartbeat_ivl",
  heartbeatTimeout: "heartbeat_timeout",
}

/** Each starts a libzmq socket that echoes, and returns its endpoint. */
async function startZeromqJs({type, options, binds, endpoint, starts = false}) {
  const socket = open(theirs[type], options)
  await (binds ? socket.bind(endpoint) : socket.connect(endpoint))
  const first = starts ? socket.send(type === "Dealer" ? ["", "start"] : "start") : undefined
  // It is closed in mid-conversation.
  Promise.resolve(first)
    .then(() => echo(socket))
    .catch(() => undefined)
  return socket.lastEndpoint
}

const startPyzmq =
  python =>
  ({type, options, ...settings}) => {
    const renamed = Object.fromEntries(Object.entries(options).map(([k, v]) => [PYZMQ_NAMES[k], v]))
    const json = JSON.stringify({...settings, type: WIRE_NAMES[type], options: renamed})
    return start(python, [join(__dirname, "support/echo.py"), json]).line()
  }

async function converse(socket, weAsk) {
  let envelope = socket instanceof ours.Dealer ? [Buffer.alloc(0)] : []
  if (!weAsk) {
    envelope = await socket.receive()
    assert.equal(String(envelope.pop()), "start")
  }
  for (const message of MESSAGES) {
    await socket.send([...envelope, ...message])
    assertSameFrames(await socket.receive(), [...envelope, ...message])
  }
}

function defineTests(startPeer) {
  for (const [asker, answerer] of PAIRS)
    for (const weAsk of [true, false])
      for (const [role, [ourOptions, theirOptions]] of Object.entries(ROLES))
        for (const transport of ["tcp", "ipc"])
          for (const weBind of [true, false]) {
            const [ourType, type] = weAsk ? [asker, answerer] : [answerer, asker]
            it(`our ${ourType} ${weBind ? "binds for" : "connects to"} their ${type}: ${transport}, ${role}`, async () => {
              const socket = open(ours[ourType], ourOptions)
              let endpoint = freshEndpoint(transport)
              if (weBind) endpoint = await socket.bind(endpoint).then(() => socket.lastEndpoint)
              endpoint = await startPeer({
                type,
                options: theirOptions,
                binds: !weBind,
                endpoint,
                starts: !weAsk,
              })
              if (!weBind) socket.connect(endpoint)
              await converse(socket, weAsk)
            })
          }

  it("explains a wrong server key, as the client", async () => {
    const endpoint = await startPeer({
      type: "Reply",
      options: AS_SERVER,
      binds: true,
      endpoint: freshEndpoint(),
    })
    const client = connected(ours.Request, endpoint, {curveServerKey: CLIENT.publicKey})
    const {type, error} = await nextFailure(client)
    assert.equal(type, "handshake:error:other")
    assert.match(error.cause.message, /hung up after HELLO.*curveServerKey/)
  })

  it("explains a wrong server key, as the server", async () => {
    const server = await bound(ours.Reply, AS_SERVER)
    const failure = nextFailure(server)
    const options = {...AS_CLIENT, curveServerKey: CLIENT.publicKey}
    await startPeer({
      type: "Request",
      options,
      binds: false,
      endpoint: server.lastEndpoint,
      starts: true,
    })
    const {error} = await failure
    assert.equal(error.code, "ERR_ZMTP_CRYPTOGRAPHIC")
    assert.match(error.cause.message, /curveServerKey/)
  })

  it("names another mechanism, though libzmq hangs up before it has said which", async () => {
    for (const [ourOptions, options] of [
      [{}, AS_SERVER],
      [AS_CLIENT, {}],
    ]) {
      const endpoint = await startPeer({
        type: "Reply",
        options,
        binds: true,
        endpoint: freshEndpoint(),
      })
      const {error} = await nextFailure(connected(ours.Request, endpoint, ourOptions))
      assert.match(error.cause.message, /mechanism/)
    }
  })

  it("tells the service which key sent a request", async () => {
    const server = await bound(ours.Reply, {...AS_SERVER, curveAuthenticator: [CLIENT.publicKey]})
    await startPeer({
      type: "Request",
      options: AS_CLIENT,
      binds: false,
      endpoint: server.lastEndpoint,
      starts: true,
    })
    const {peer} = await server.receiveFrom()
    assert.include(peer, {publicKey: CLIENT.publicKey, socketType: "REQ"})
  })

  for (const [role, [ourOptions, theirOptions]] of Object.entries(ROLES))
    for (const pinger of ["our", "their"]) {
      it(`keeps an idle connection up on ${pinger} heartbeats: ${role}`, async () => {
        const held = pinger === "our" ? await onHeldClock() : undefined
        const options = {...theirOptions, ...(!held && PATIENT_BEAT)}
        const lastEndpoint = await startPeer({
          type: "Router",
          options,
          binds: true,
          endpoint: freshEndpoint(),
        })
        const tap = await relay({lastEndpoint})
        const dealer = connected((held?.zmq ?? ours).Dealer, tap, {
          ...ourOptions,
          ...(held && HELD_BEAT),
        })
        await dealer.send("before")
        const {peer} = await dealer.receiveFrom()
        if (held) await outlastHeartbeats(held.advance, () => tap.next("server"))
        // Whatever libzmq can decode stops its timeout, and anything else ends the connection.
        else for (let pongs = 0; pongs < 10; pongs++) await tap.next("client")
        await dealer.send("still here")
        assert.equal((await dealer.receiveFrom()).peer, peer)
      })
    }
}

describe("request and reply with libzmq, through zeromq.js", () => {
  defineTests(startZeromqJs)

  it("denies a key in a way that libzmq understands", async () => {
    const server = await bound(ours.Router, {...AS_SERVER, curveAuthenticator: []})
    const client = open(theirs.Dealer, AS_CLIENT)
    const denied = nextEvent(client, "handshake:error:auth")
    client.connect(server.lastEndpoint)
    assert.equal((await denied).error.status, 400)
    assert.include(server.stats, {handshakeFailures: 1, received: 0})
  })

  for (const mechanism of ["CURVE", "PLAIN"])
    for (const status of [200, 400, 500]) {
      it(`understands libzmq's ZAP status ${status} under ${mechanism}`, async () => {
        const context = new theirs.Context()
        const handler = open(theirs.Reply, {context})
        await handler.bind("inproc://zeromq.zap.01")
        void handler
          .receive()
          .then(([, id]) => handler.send(["1.0", id, String(status), "", "", ""]))
        const plain = [{plainServer: true}, {plainUsername: "ada", plainPassword: "secret"}]
        const [asServer, asClient] = mechanism === "CURVE" ? [AS_SERVER, AS_CLIENT] : plain
        const server = await bound(theirs.Pull, {context, ...asServer})
        const client = connected(ours.Push, server, asClient)
        await client.send("hello")
        if (status === 200) assert.deepEqual(await receiveText(server), ["hello"])
        else assert.equal((await nextFailure(client)).error.status, status)
      })
    }

  it("checks the PLAIN password of a libzmq client", async () => {
    const plainAuthenticator = (name, password) => password === "secret" && {userId: name}
    const server = await bound(ours.Pull, {plainServer: true, plainAuthenticator})
    const stranger = open(theirs.Push, {plainUsername: "eve", plainPassword: "guess"})
    const denied = nextFailure(stranger)
    stranger.connect(server.lastEndpoint)
    assert.equal((await denied).error.status, 400)
    await connected(theirs.Push, server, {plainUsername: "ada", plainPassword: "secret"}).send(
      "hello",
    )
    assert.equal((await server.receiveFrom()).peer.userId, "ada")
  })

  it("gives a late reply from libzmq to no later request", async () => {
    for (const options of [{}, {routingId: "fixed"}, {correlate: true}]) {
      const server = await bound(theirs.Reply)
      const client = connected(ours.Request, server, options)
      const abort = new AbortController()
      const first = client.request("first", {signal: abort.signal}).catch(() => "aborted")
      const question = await server.receive()
      abort.abort()
      assert.equal(await first, "aborted")
      const second = client.request("second")
      await server.send(question)
      await server.send(await server.receive())
      assert.equal(String(await second), "second")
    }
  })
})

describeWithPython("request and reply with pyzmq", "zmq", "python3-zmq", python => {
  defineTests(startPyzmq(python))

  it("is denied by pyzmq's authenticator, and says so", async () => {
    const allow = scratchFolder()
    writeFileSync(
      join(allow, "other.key"),
      `curve\n    public-key = "${ours.curveKeyPair().publicKey}"\n`,
    )
    const settings = {
      type: "Reply",
      options: AS_SERVER,
      binds: true,
      endpoint: freshEndpoint(),
      allow,
    }
    const {error} = await nextFailure(
      connected(ours.Request, await startPyzmq(python)(settings), AS_CLIENT),
    )
    assert.equal(error.status, 400)
    assert.match(error.cause.message, /denied our key/)
  })
})
