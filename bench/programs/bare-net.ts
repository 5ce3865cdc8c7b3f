/**
 * The floor under NULL and TLS: `node:net` or `node:tls` carries the same bytes in the same batches, and nobody encodes,
 * decodes or awaits a message.
 */
import {once} from "node:events"
import {type AddressInfo, connect, createServer, type Socket} from "node:net"
import {connect as connectTls, createServer as createTlsServer} from "node:tls"
import {
  DATA,
  endpoint,
  marker,
  measureEach,
  orders,
  role,
  shape,
  size,
  START,
  STOP,
  tls,
} from "./terms.js"

const BATCH_SIZE = 64 * 1024
const HEADER = size > 255 ? 9 : 2
const STRIDE = HEADER + size
const PER_BATCH = Math.ceil(BATCH_SIZE / STRIDE)

const framed = (body: Buffer): Buffer => Buffer.concat([Buffer.alloc(HEADER), body])
const batch = Buffer.concat(Array<Buffer>(PER_BATCH).fill(framed(marker(DATA))))

async function sendFor(socket: Socket, duration: number, limit: number): Promise<void> {
  const end = performance.now() + duration
  for (let count = 0; count < limit && performance.now() < end; count += PER_BATCH) {
    socket.write(batch)
    if (socket.writableLength > 0) await once(socket, "drain")
  }
}

async function stream(socket: Socket): Promise<void> {
  for await (const {duration, limit} of orders()) {
    socket.write(framed(marker(START)))
    await sendFor(socket, duration, limit)
    socket.write(framed(marker(STOP)), () => console.log("{}"))
  }
}

/** Looks at one byte of each message. */
function drain(socket: Socket): void {
  let [next, count, start] = [HEADER, 0, 0]
  socket.on("data", chunk => {
    for (; next < chunk.length; next += STRIDE) {
      if (chunk[next] === DATA) count++
      else if (chunk[next] === START) [count, start] = [0, performance.now()]
      else console.log(JSON.stringify({rate: (1000 * count) / (performance.now() - start)}))
    }
    next -= chunk.length
  })
}

function roundTrips(socket: Socket): Promise<void> {
  const message = framed(marker(DATA))
  let onReply: () => void
  socket.on("data", () => onReply())
  return measureEach(
    () =>
      new Promise(resolve => {
        onReply = resolve
        socket.write(message)
      }),
  )
}

function echo(socket: Socket): void {
  socket.on("data", chunk => socket.write(chunk))
}

if (role === "bind") {
  const handle = shape === "req-rep" ? echo : drain
  const options = {...tls, noDelay: true}
  const server = tls ? createTlsServer(options, handle) : createServer(options, handle)
  server.listen(0, "127.0.0.1", () => console.log((server.address() as AddressInfo).port))
} else {
  const options = {...tls, host: "127.0.0.1", port: Number(endpoint)}
  const socket = (tls ? connectTls(options) : connect(options)).setNoDelay(true)
  const run = shape === "req-rep" ? roundTrips : stream
  void once(socket, tls ? "secureConnect" : "connect").then(() => run(socket))
}
