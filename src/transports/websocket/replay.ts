/** Turns an upgrade request back into the bytes that it came as, for an HTTP server to read again. */
import type {IncomingMessage} from "node:http"
import {Duplex} from "node:stream"
import {IS_NODE} from "../../platform/node/host.js"
import {EMPTY, fromBinaryString} from "../../util/bytes.js"

/** From Node 26 on, an upgrade's body is in its request. Before, it is left unread on the socket. */
const PARSES_BODY = IS_NODE && parseInt(process.versions.node) >= 26

/** Node's server sets these on each connection for itself. */
const SET_BY_SERVER = ["parser", "server"]

/** `bytes` come first, and the rest from `connection`. The parameters are those of an "upgrade" event. */
export function replayOf(
  request: IncomingMessage,
  stream: Duplex,
  head: Buffer,
): {connection: Duplex; bytes: Buffer} {
  if (stream === request.socket) {
    const body = PARSES_BODY ? [...arrivedBody(request), endOfBody(request)] : []
    return {connection: stream, bytes: Buffer.concat([headOf(request), ...body, head])}
  }
  // Each such request wraps its connection once more, so the connection closes after the second.
  const isLast = request.socket instanceof ReplayedConnection
  return {
    connection: new ReplayedConnection(request, stream),
    bytes: headOf(request, isLast ? ["Connection", "close"] : []),
  }
}

/** Stands for a socket on which Node is still reading the body of an upgrade request. */
class ReplayedConnection extends Duplex {
  readonly #stream: Duplex
  readonly #rest: AsyncIterator<Buffer, undefined>

  constructor(request: IncomingMessage, stream: Duplex) {
    super()
    this.#stream = stream
    this.#rest = restOf(request, stream)
    const {socket} = request
    for (const name of publicMembersOf(socket)) {
      if (name in this || SET_BY_SERVER.includes(name)) continue
      const get = (): unknown => {
        const member: unknown = Reflect.get(socket, name)
        if (typeof member !== "function") return member
        return (...parameters: unknown[]) => {
          const result: unknown = member.apply(socket, parameters)
          return result === socket ? this : result
        }
      }
      Object.defineProperty(this, name, {get})
    }
    socket.on("timeout", () => this.emit("timeout"))
    stream.on("error", error => this.destroy(error)).on("close", () => this.destroy())
    this.on("finish", () => this.destroy())
  }

  destroySoon(): void {
    this.end()
  }

  override _read(): void {
    this.#rest.next().then(
      ({value}) => this.push(value ?? null),
      () => this.destroy(),
    )
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.#stream.write(chunk, done)
  }

  override _final(done: () => void): void {
    this.#stream.end(done)
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#stream.destroy()
    done(error)
  }
}

function publicMembersOf(object: object | null): string[] {
  if (object === null) return []
  const own = Object.getOwnPropertyNames(object).filter(name => !name.startsWith("_"))
  return [...own, ...publicMembersOf(Object.getPrototypeOf(object) as object | null)]
}

async function* restOf(
  request: IncomingMessage,
  stream: Duplex,
): AsyncGenerator<Buffer, undefined> {
  for await (const piece of request.iterator({destroyOnReturn: false}))
    yield encodePiece(request, piece as Buffer)
  if (isChunked(request)) yield endOfBody(request)
  yield* stream.iterator({destroyOnReturn: false}) as AsyncIterable<Buffer>
}

function* arrivedBody(request: IncomingMessage): Iterable<Buffer> {
  for (let piece; (piece = request.read() as Buffer | null);) yield encodePiece(request, piece)
}

function headOf(request: IncomingMessage, moreHeaders: string[] = []): Buffer {
  const {method = "", url = "", httpVersion, rawHeaders} = request
  const headers = formatFields([...rawHeaders, ...moreHeaders])
  return fromBinaryString(`${method} ${url} HTTP/${httpVersion}\r\n${headers}`)
}

function encodePiece(request: IncomingMessage, piece: Buffer): Buffer {
  if (!isChunked(request)) return piece
  const size = fromBinaryString(`${piece.length.toString(16)}\r\n`)
  return Buffer.concat([size, piece, fromBinaryString("\r\n")])
}

function endOfBody(request: IncomingMessage): Buffer {
  return isChunked(request) ? fromBinaryString(`0\r\n${formatFields(request.rawTrailers)}`) : EMPTY
}

/** Node rejects any request whose last transfer encoding is not chunked. */
function isChunked({headers}: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined
}

/** Names and values in turn, as lines that end with an empty one. */
function formatFields(fields: string[]): string {
  return `${fields.map((text, i) => text + (i % 2 === 0 ? ": " : "\r\n")).join("")}\r\n`
}
