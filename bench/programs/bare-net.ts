/**
 * The floor under NULL: `node:net` carries the same bytes in the same batches, and nobody encodes,
 * decodes or awaits a message.
 */
import {once} from "node:events"
import {type AddressInfo, connect, createServer, type Socket} from "node:net"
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
  for await (const {leadIn, duration, limit} of orders()) {
    await sendFor(socket, leadIn, limit / 10)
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
  const server = createServer({noDelay: true}, shape === "req-rep" ? echo : drain)
  server.listen(0, "127.0.0.1", () => console.log((server.address() as AddressInfo).port))
} else {
  const socket = connect({host: "127.0.0.1", port: Number(endpoint), noDelay: true})
  void once(socket, "connect").then(() => (shape === "req-rep" ? roundTrips : stream)(socket))
}
