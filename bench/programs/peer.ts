/**
 * One of the two processes of a case, for purezmq or zeromq.js: the same code, on the public API,
 * with default options and an `await` on each message. Its first argument is the library's path.
 */
import {monitorEventLoopDelay} from "node:perf_hooks"
import type * as Library from "../../src/index.js"
import type {Measurement} from "../cases.js"
import * as terms from "./terms.js"

const {role, shape, endpoint, size, peers, DATA, START, STOP, marker, measureEach} = terms
const zmq = module.require(process.argv[2]) as typeof Library

const loopDelay = monitorEventLoopDelay({resolution: 1})

type Sending = Library.Socket & Library.Writable
type Receiving = Library.Socket & Library.Readable

function security(): object {
  const {serverPublic, serverSecret, clientPublic, clientSecret} = terms
  if (terms.tls) return {tls: terms.tls}
  if (serverPublic === "-") return {}
  return role === "bind"
    ? {curveServer: true, curveSecretKey: serverSecret}
    : {curveServerKey: serverPublic, curvePublicKey: clientPublic, curveSecretKey: clientSecret}
}

const sending = security()
const receiving = {...sending, ...(process.env.BENCH_SHARED_FRAMES && {sharedFrames: true})}

async function bound<S extends Library.Socket>(socket: S): Promise<S> {
  await socket.bind(endpoint)
  console.log(socket.lastEndpoint)
  return socket
}

function connected<S extends Library.Socket>(create: () => S): S[] {
  return Array.from({length: peers}, () => {
    const socket = create()
    socket.connect(endpoint)
    return socket
  })
}

function report(measurement: Partial<Measurement>): void {
  console.log(JSON.stringify({...measurement, loopDelay: loopDelay.percentile(99) / 1000}))
  loopDelay.disable()
  loopDelay.reset()
}

const message = size > 0 ? marker(DATA) : Buffer.alloc(1)

/** Sends to each socket in turn, and returns how many messages each got. */
async function sendFor(sockets: Sending[], duration: number, limit: number): Promise<number> {
  const burst = sockets.length > 1 || size > 1024 ? 1 : 64
  const end = performance.now() + duration
  let count = 0
  for (; count < limit && performance.now() < end; count += burst) {
    for (let s = 0; s < sockets.length; s++) {
      for (let i = 0; i < burst; i++) await sockets[s].send(message)
    }
  }
  return count
}

async function stream(sockets: Sending[]): Promise<void> {
  for await (const {duration, limit} of terms.orders()) {
    loopDelay.enable()
    for (const socket of sockets) await socket.send(marker(START))
    const count = await sendFor(sockets, duration, limit)
    for (const socket of sockets) await socket.send(marker(STOP, count))
    report({})
  }
}

let startedAt: number | undefined

/** Receives `streams` interleaved streams, and returns how many messages came while timing. */
async function drain(socket: Receiving, streams: number): Promise<number> {
  let timed = 0
  let announced = 0
  for (let stops = 0; stops < streams;) {
    const frames = await socket.receive()
    const body = frames[frames.length - 1]
    if (body.length !== size) throw new Error(`Received ${body.length} bytes, not ${size}`)
    if (body[0] === DATA) {
      if (startedAt !== undefined) timed++
    } else if (body[0] === START) {
      loopDelay.enable()
      startedAt ??= performance.now()
    } else {
      announced += body.readUInt32BE(1)
      stops++
    }
  }
  if (timed !== announced) throw new Error(`Received ${timed} messages of ${announced}`)
  return timed
}

async function measureStreams(sockets: Receiving[], streamsEach: number): Promise<void> {
  for (;;) {
    startedAt = undefined
    const counts = await Promise.all(sockets.map(socket => drain(socket, streamsEach)))
    const seconds = (performance.now() - (startedAt ?? NaN)) / 1000
    report({rate: counts.reduce((a, b) => a + b) / seconds})
  }
}

async function echo(socket: Sending & Receiving): Promise<void> {
  for (;;) await socket.send(await socket.receive())
}

async function roundTrip(socket: Sending & Receiving): Promise<void> {
  await socket.send(message)
  const [reply] = await socket.receive()
  if (reply.length !== message.length) throw new Error("The reply has the wrong size")
}

/** `noDrop` makes a Publisher refuse what it would lose, so that every contender does the same work. */
async function publish(): Promise<void> {
  const publisher = new zmq.XPublisher({noDrop: true, verbosity: "allSubs"})
  await bound(publisher)
  for (let i = 0; i < peers; i++) await publisher.receive()
  const send = (message: Buffer): Promise<void> =>
    publisher.send(message).catch(async () => {
      await new Promise(resolve => setTimeout(resolve, 1))
      return send(message)
    })
  await stream([{send} as Sending])
}

/** No sender starts until the Router has heard from all of them. */
async function gatherClients(router: Library.Router): Promise<Library.Router> {
  const ids = []
  for (let i = 0; i < peers; i++) ids.push((await router.receive())[0])
  for (const id of ids) await router.send([id, "go"])
  return router
}

const ROLES: Record<string, Record<string, () => Promise<void>>> = {
  "push-pull": {
    bind: async () => measureStreams([await bound(new zmq.Pull(receiving))], 1),
    connect: () => stream(connected(() => new zmq.Push(sending))),
  },
  "dealer-router": {
    bind: async () => measureStreams([await bound(new zmq.Router(receiving))], 1),
    connect: () => stream(connected(() => new zmq.Dealer(sending))),
  },
  "req-rep": {
    bind: async () => echo(await bound(new zmq.Reply(receiving))),
    connect() {
      const [socket] = connected(() => new zmq.Request(receiving))
      return measureEach(() => roundTrip(socket))
    },
  },
  "fan-out": {
    bind: publish,
    connect() {
      const subscribers = connected(() => new zmq.Subscriber(receiving))
      for (const subscriber of subscribers) subscriber.subscribe()
      return measureStreams(subscribers, 1)
    },
  },
  "fan-in": {
    async bind() {
      const router = await bound(new zmq.Router({...receiving, backlog: peers}))
      return measureStreams([await gatherClients(router)], peers)
    },
    async connect() {
      const dealers = connected(() => new zmq.Dealer())
      await Promise.all(dealers.map(dealer => dealer.send("hello").then(() => dealer.receive())))
      return stream(dealers)
    },
  },
  handshakes: {
    bind: async () => echo(await bound(new zmq.Router(receiving))),
    connect: () =>
      measureEach(async () => {
        const socket = new zmq.Dealer({...receiving, linger: 0})
        socket.connect(endpoint)
        await roundTrip(socket)
        socket.close()
      }),
  },
}

void ROLES[shape][role]()
