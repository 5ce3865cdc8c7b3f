/** Reads a peer's greeting and READY over a Stream socket, without completing the handshake. */
import * as zmq from "../index.js"
import {describe, EXIT, Failure} from "./exit.js"
import {escape} from "./lines.js"
import {explainRefusal} from "./refusal.js"
import type {Tls} from "./tls-flags.js"
import {specificError} from "../util/errors.js"
import {redacted} from "../util/redact.js"

const GREETING_SIZE = 64
/** The signature and the major version: enough for a peer to send the whole of its own greeting. */
const VERSION_END = 11
const NULL_GREETING = Buffer.concat(
  [Buffer.from("\xff\0\0\0\0\0\0\0\0\x7f\x03\x01NULL", "latin1")],
  GREETING_SIZE,
)
/** Draws the READY of a peer that waits for ours. No socket pairs with it, so we never become a peer. */
const UNPAIRABLE_READY = Buffer.from("\x05READY\x0bSocket-Type\0\0\0\x05PROBE", "latin1")
const MAX_READY_SIZE = 64 * 1024
const TLS_ALERT = 0x15
const ONE_ATTEMPT = {linger: 0, reconnectInterval: -1}

export interface Opening {
  /** ZMTP, if it is not given. */
  protocol?: "ZWS"
  version: string
  mechanism: string
  /** Under NULL, the peer's READY shows it. */
  socketType?: string
  handshakeMs?: number
}

export async function readOpening(
  endpoint: string,
  tls: Tls | undefined,
  readReady: boolean,
  signal: AbortSignal,
): Promise<Opening> {
  const stream = new zmq.Stream({...ONE_ATTEMPT, ...(tls && {tls})})
  try {
    const start = performance.now()
    const connection = await dial(stream, endpoint, signal)
    await connection.write(NULL_GREETING.subarray(0, VERSION_END))
    const first = await connection.read(1)
    if (first[0] === TLS_ALERT) throw notZmtp3("it speaks TLS, so try tls://")
    if (first[0] !== 0xff)
      throw notZmtp3(`it began with "${escape(connection.received.subarray(0, 40))}"`)
    const signature = await connection.read(VERSION_END)
    if (!(signature[9] & 1) || signature[10] === 0) throw notZmtp3("it speaks ZMTP 1 (ZeroMQ 2)")
    if (signature[10] < 3) throw notZmtp3("it speaks ZMTP 2 (ZeroMQ 3, JeroMQ 0.3)")

    const greeting = await connection.read(GREETING_SIZE)
    const mechanism = escape(greeting.subarray(12, 32)).replace(/(\\x00)+$/, "")
    const opening = {version: `${greeting[10]}.${greeting[11]}`, mechanism}
    if (mechanism !== "NULL" || !readReady) return opening

    await connection.write(NULL_GREETING.subarray(VERSION_END))
    // libzmq, whose padding is not zero, does not wait. It could hang up on ours before sending its own.
    if (greeting[8] === 0)
      await connection.write(
        Buffer.concat([Buffer.of(0x04, UNPAIRABLE_READY.length), UNPAIRABLE_READY]),
      )
    const socketType = socketTypeIn(await readCommand(connection))
    return {
      ...opening,
      socketType,
      handshakeMs: socketType ? Number((performance.now() - start).toFixed(1)) : undefined,
    }
  } finally {
    stream.close()
  }
}

/** Resolves with the connection's id. */
async function connect(stream: zmq.Stream, endpoint: string, signal: AbortSignal): Promise<Buffer> {
  const failed = new Promise<never>((_, reject) => {
    stream.events.on("close", ({error}) => {
      if (error === undefined) return
      const problem = `cannot connect to ${redacted(endpoint)}: ${specificError(error).message}`
      reject(new Failure(EXIT.unreachable, problem))
    })
    // A Stream's only handshake is that of TLS.
    for (const type of ["handshake:error:protocol", "handshake:error:other"] as const)
      stream.events.on(type, ({error}) => {
        reject(new Failure(EXIT.refused, explainRefusal(error, {})))
      })
  })
  stream.connect(endpoint)
  const [id] = await Promise.race([stream.receive({signal}), failed])
  return id
}

interface RawConnection {
  received: Buffer
  write(bytes: Buffer): Promise<void>
  /** Everything from the first byte, once there are `size` of them. */
  read(size: number): Promise<Buffer>
}

async function dial(
  stream: zmq.Stream,
  endpoint: string,
  signal: AbortSignal,
): Promise<RawConnection> {
  const id = await connect(stream, endpoint, signal)
  const connection: RawConnection = {
    received: Buffer.alloc(0),
    // A peer that has hung up shows in the next read.
    write: bytes => stream.send([id, bytes]).catch(() => undefined),
    async read(size) {
      while (connection.received.length < size) {
        const [, bytes] = await stream.receive({signal}).catch((error: unknown) => {
          const problem = `${redacted(endpoint)} accepted the connection, but sent no ZMTP 3 greeting in time`
          throw signal.aborted ? new Failure(EXIT.unreachable, problem) : new Error(describe(error))
        })
        if (bytes.length === 0) {
          throw new Failure(
            EXIT.refused,
            "the peer hung up: it does not speak ZMTP 3, differs on whether to use TLS, or refuses our address or certificate",
          )
        }
        connection.received = Buffer.concat([connection.received, bytes])
      }
      return connection.received
    },
  }
  return connection
}

async function readCommand(connection: RawConnection): Promise<Buffer> {
  const isLong = ((await connection.read(GREETING_SIZE + 1))[GREETING_SIZE] & 0x02) !== 0
  const start = GREETING_SIZE + (isLong ? 9 : 2)
  const header = await connection.read(start)
  const size = Math.min(isLong ? header.readUInt32BE(start - 4) : header[start - 1], MAX_READY_SIZE)
  return (await connection.read(start + size)).subarray(start, start + size)
}

/** Undefined if it is not a READY. A real handshake will then say what is wrong. */
export function socketTypeIn(command: Buffer): string | undefined {
  // eslint-disable-next-line no-control-regex -- the length bytes of a command and of a property
  const match = /^\x05READY[^]*?\x0bSocket-Type\0\0\0([^])([^]*)/i.exec(command.toString("latin1"))
  return match
    ? escape(Buffer.from(match[2].slice(0, match[1].charCodeAt(0)), "latin1"))
    : undefined
}

function notZmtp3(detail: string): Failure {
  return new Failure(EXIT.refused, `the peer does not speak ZMTP 3: ${detail}`)
}
