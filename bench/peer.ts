/**
 * One of the two processes of a case, for purezmq or zeromq.js: the same code, on the public API,
 * with default options and an `await` on each message.
 *
 * Its arguments, after the library's path, are the same for every contender: role, shape, endpoint,
 * size, peers, and the four keys, which are "-" under NULL. The process that drives the case makes a
 * run for each line of its input, which gives the length in milliseconds.
 *
 * A one-way run is a lead-in of a tenth of its length, a message whose first byte is START, more
 * messages, and one with STOP that carries their number. The receiver times START to STOP, and
 * checks the count and every size.
 */
import {createRequire} from "node:module"
import {monitorEventLoopDelay} from "node:perf_hooks"
import {createInterface} from "node:readline"
import type * as Library from "../src/index.js"
import type {Measurement} from "./cases.js"

const [library, role, shape, endpoint, ...rest] = process.argv.slice(2)
const [size, peers] = rest.slice(0, 2).map(Number)
const [serverPublic, serverSecret, clientPublic, clientSecret] = rest.slice(2)
const zmq = createRequire(__filename)(library) as typeof Library

const [DATA, START, STOP] = [0, 1, 2]
const orders = createInterface(process.stdin)[Symbol.asyncIterator]()
const loopDelay = monitorEventLoopDelay({resolution: 1})

const sharing = process.env.BENCH_SHARED_FRAMES ? {sharedFrames: true} : {}

type Sending = Library.Socket & Library.Writable
type Receiving = Library.Socket & Library.Readable

function security(): object {
  if (serverPublic === "-") return {}
  return role === "bind"
    ? {curveServer: true, curveSecretKey: serverSecret}
    : {curveServerKey: serverPublic, curvePublicKey: clientPublic, curveSecretKey: clientSecret}
}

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

function marker(kind: number, count = 0): Buffer {
  const message = Buffer.alloc(size, kind)
  message.writeUInt32BE(count, 1)
  return message
}

/** Sends to each socket in turn, and returns how many messages each got. */
async function sendFor(sockets: Sending[], duration: number): Promise<number> {
  const message = marker(DATA)
  const burst = sockets.length > 1 ? 1 : size > 1024 ? 8 : 64
  let count = 0
  for (const end = performance.now() + duration; performance.now() < end; count += burst) {
    for (let s = 0; s < sockets.length; s++) {
      for (let i = 0; i < burst; i++) await sockets[s].send(message)
    }
  }
  return count
}

async function stream(sockets: Sending[]): Promise<void> {
  for await (const order of orders) {
    await sendFor(sockets, Number(order) / 10)
    loopDelay.enable()
    for (const socket of sockets) await socket.send(marker(START))
    const count = await sendFor(sockets, Number(order))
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
  // With several streams, the clock starts while some are still in their lead-in.
  const complete = peers === 1 ? timed === announced : timed >= announced
  if (!complete) throw new Error(`Received ${timed} messages of ${announced}`)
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

/** Times an operation, in as many loops side by side as there are peers. */
async function measureEach(operation: () => Promise<void>): Promise<void> {
  for await (const order of orders) {
    const times: number[] = []
    const start = performance.now()
    const loop = async (): Promise<void> => {
      for (
        let before, now = performance.now();
        now < start + Number(order);
        times.push(now - before)
      ) {
        before = now
        await operation()
        now = performance.now()
      }
    }
    await Promise.all(Array.from({length: peers}, loop))
    const rate = (1000 * times.length) / (performance.now() - start)
    times.sort((a, b) => a - b)
    const at = (quantile: number): number => 1000 * times[Math.floor(quantile * times.length)]
    console.log(JSON.stringify({rate, p50: at(0.5), p99: at(0.99)}))
  }
}

async function echo(socket: Sending & Receiving): Promise<void> {
  for (;;) await socket.send(await socket.receive())
}

async function roundTrip(socket: Sending & Receiving, message: Buffer): Promise<void> {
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
    bind: async () => measureStreams([await bound(new zmq.Pull({...security(), ...sharing}))], 1),
    connect: () => stream(connected(() => new zmq.Push(security()))),
  },
  "dealer-router": {
    bind: async () => measureStreams([await bound(new zmq.Router(security()))], 1),
    connect: () => stream(connected(() => new zmq.Dealer(security()))),
  },
  "req-rep": {
    bind: async () => echo(await bound(new zmq.Reply(security()))),
    connect() {
      const [socket] = connected(() => new zmq.Request(security()))
      const message = Buffer.alloc(size)
      return measureEach(() => roundTrip(socket, message))
    },
  },
  "fan-out": {
    bind: publish,
    connect() {
      const subscribers = connected(() => new zmq.Subscriber())
      for (const subscriber of subscribers) subscriber.subscribe()
      return measureStreams(subscribers, 1)
    },
  },
  "fan-in": {
    async bind() {
      const router = await bound(new zmq.Router({backlog: peers}))
      return measureStreams([await gatherClients(router)], peers)
    },
    async connect() {
      const dealers = connected(() => new zmq.Dealer())
      await Promise.all(dealers.map(dealer => dealer.send("hello").then(() => dealer.receive())))
      return stream(dealers)
    },
  },
  handshakes: {
    bind: async () => echo(await bound(new zmq.Router(security()))),
    connect: () =>
      measureEach(async () => {
        const socket = new zmq.Dealer({...security(), linger: 0})
        socket.connect(endpoint)
        await roundTrip(socket, Buffer.alloc(1))
        socket.close()
      }),
  },
}

// Should the runner die, its end of our input closes.
process.stdin.on("end", () => process.kill(process.pid, "SIGKILL"))
void ROLES[shape][role]()
