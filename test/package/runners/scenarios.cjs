/** What has to work under every test runner. None of it sets a timer of its own. */
const {once} = require("node:events")
const http = require("node:http")
const zmq = require("zeromq")
const v5 = require("zeromq/v5-compat")

let inprocNames = 0

function freshEndpoint(transport) {
  return transport === "inproc" ? `inproc://runner-${inprocNames++}` : `${transport}://127.0.0.1:*`
}

function assertEqual(actual, expected) {
  if (actual !== expected) throw new Error(`Expected ${expected}, but got ${actual}`)
}

function nextEvent(socket, type) {
  return new Promise(resolve => socket.events.on(type, resolve))
}

function curveOptions() {
  const [server, client] = [zmq.curveKeyPair(), zmq.curveKeyPair()]
  return [
    {curveServer: true, curveSecretKey: server.secretKey},
    {
      curveServerKey: server.publicKey,
      curvePublicKey: client.publicKey,
      curveSecretKey: client.secretKey,
    },
  ]
}

function tlsOptions() {
  const tls = JSON.parse(process.env.TLS)
  return [{tls}, {tls}]
}

/** Gives `scenario` a function that opens sockets, and closes them after it. */
function withSockets(scenario) {
  return async () => {
    const sockets = []
    try {
      await scenario((Type, options) => {
        sockets.push(new Type({linger: 0, reconnectInterval: 10, ...options}))
        return sockets.at(-1)
      })
    } finally {
      for (const socket of sockets) socket.close()
    }
  }
}

function requestAndReply(transport, security = () => [], ...bindOptions) {
  return withSockets(async open => {
    const [asServer, asClient] = security()
    const [reply, request] = [open(zmq.Reply, asServer), open(zmq.Request, asClient)]
    await reply.bind(freshEndpoint(transport), ...bindOptions)
    request.connect(reply.lastEndpoint)
    for (const body of ["small", "large".repeat(50_000)]) {
      await request.send(Buffer.from(body))
      await reply.send(await reply.receive())
      assertEqual(String(await request.receive()), body)
    }
  })
}

async function onOwnServer() {
  const server = http.createServer()
  await once(server.listen(0, "127.0.0.1"), "listening")
  try {
    await requestAndReply("ws", undefined, {server})()
  } finally {
    server.close()
  }
}

/** The header of a masked, binary WebSocket frame of 16 MiB, whose body never follows. */
const OVERSIZED = Buffer.from("82ff000000000100000000000000", "hex")

const oversizedFrame = withSockets(async open => {
  const pull = open(zmq.Pull)
  await pull.bind(freshEndpoint("ws"))
  const refused = nextEvent(pull, "disconnect")
  const headers = {
    Connection: "Upgrade",
    Upgrade: "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": Buffer.alloc(16).toString("base64"),
    "Sec-WebSocket-Protocol": "ZWS2.0/NULL",
  }
  const request = http.get(pull.lastEndpoint.replace("ws", "http"), {headers})
  const [, socket] = await once(request, "upgrade")
  socket.on("error", () => undefined).write(OVERSIZED)
  const {error} = await refused
  socket.destroy()
  assertEqual(/size limit/.exec(error.cause.message)?.[0], "size limit")
})

/** Long enough to fill the queues, and to have to yield to the event loop. */
function burst(transport) {
  return withSockets(async open => {
    const [pull, push] = [open(zmq.Pull), open(zmq.Push)]
    await pull.bind(freshEndpoint(transport))
    push.connect(pull.lastEndpoint)
    const repeat = async step => {
      for (let i = 0; i < 3000; i++) await step(String(i))
    }
    await Promise.all([
      repeat(text => push.send(text)),
      repeat(async text => assertEqual(String(await pull.receive()), text)),
    ])
  })
}

const reconnection = withSockets(async open => {
  const [first, push] = [
    open(zmq.Pull),
    open(zmq.Push, {heartbeatInterval: 20, heartbeatTimeout: 60_000}),
  ]
  await first.bind(freshEndpoint("tcp"))
  const endpoint = first.lastEndpoint
  push.connect(endpoint)
  await push.send("first")
  assertEqual(String(await first.receive()), "first")

  const gone = [nextEvent(push, "connect:retry"), nextEvent(push, "close")]
  first.close()
  await Promise.all(gone)
  const second = open(zmq.Pull)
  await second.bind(endpoint)
  await push.send("second")
  assertEqual(String(await second.receive()), "second")
})

const timeouts = withSockets(async open => {
  const codeOf = call => call.catch(error => error.code)
  assertEqual(await codeOf(open(zmq.Pull, {receiveTimeout: 20}).receive()), "EAGAIN")
  assertEqual(await codeOf(open(zmq.Push, {sendTimeout: 20}).send("a")), "EAGAIN")
})

async function version5() {
  // Its v5-compat calls back through `process.nextTick`, so Jest's fake clock stops it. Not ours.
  if (process.env.LIBRARY === "zeromq.js" && process.nextTick.clock) return
  const [rep, req] = [v5.socket("rep", {linger: 0}), v5.socket("req", {linger: 0})]
  try {
    await new Promise(resolve => rep.bind(freshEndpoint("tcp"), resolve))
    rep.on("message", frame => rep.send(`${frame}!`))
    const connected = new Promise(resolve => req.monitor().on("connect", resolve))
    const answer = new Promise(resolve => req.on("message", resolve))
    await new Promise(resolve => req.connect(rep.last_endpoint).send("hello", 0, resolve))
    await connected
    assertEqual(String(await answer), "hello!")
  } finally {
    rep.close()
    req.close()
  }
}

const SCENARIOS = {
  "request and reply over tcp": requestAndReply("tcp"),
  "request and reply over inproc": requestAndReply("inproc"),
  "request and reply under CURVE": requestAndReply("tcp", curveOptions),
  "request and reply over ws": requestAndReply("ws"),
  "a burst over tcp": burst("tcp"),
  "a burst over inproc": burst("inproc"),
  reconnection,
  timeouts,
  "the version 5 API": version5,
  // zeromq.js has no wss, no `server` option, and no reason in its "disconnect" event.
  ...(process.env.LIBRARY !== "zeromq.js" && {
    "request and reply over wss": requestAndReply("wss", tlsOptions),
    "request and reply on the program's own server": onOwnServer,
    "an oversized WebSocket frame": oversizedFrame,
  }),
}

/** Declares each scenario with the timers that `change` sets up, and then after `restore`. */
module.exports = function declare(test, change, restore) {
  for (const [phase, prepare] of Object.entries({first: change, later: restore})) {
    for (const [name, scenario] of Object.entries(SCENARIOS)) {
      test(`${phase}: ${name}`, () => {
        prepare()
        return scenario()
      })
    }
  }
}
