/** Reads a WebSocket peer's subprotocol and first message, without completing the handshake. */
import {randomBytes} from "node:crypto"
import type {get as httpGet} from "node:http"
import {addAbortSignal, type Duplex} from "node:stream"
import {codeOf, EXIT, Failure, usageError} from "./exit.js"
import {escape} from "./lines.js"
import {type Opening, socketTypeIn} from "./greeting.js"
import {trustAdvice} from "./refusal.js"
import type {Tls} from "./tls-flags.js"
import {redacted} from "../util/redact.js"

/** In the place of a mechanism, for plain ZWS2.0. */
export const NO_HANDSHAKE = "none"

/** A server picks the one that it speaks, and so names its mechanism. */
const MECHANISMS = new Map([
  ["ZWS2.0/NULL", "NULL"],
  ["ZWS2.0/PLAIN", "PLAIN"],
  ["ZWS2.0/CURVE", "CURVE"],
  ["ZWS2.0", NO_HANDSHAKE],
])
const BINARY_MESSAGE = 0x82
const ZWS_COMMAND = 0x02

export async function readWebSocketOpening(
  endpoint: string,
  tls: Tls | undefined,
  readReady: boolean,
  signal: AbortSignal,
): Promise<Opening> {
  const start = performance.now()
  // A strict server, such as jszmq's on a recent `ws`, takes any name with a slash for malformed.
  const {socket, subprotocol} =
    (await upgrade(endpoint, tls, "/", signal)) ??
    (await upgrade(endpoint, tls, "-", signal)) ??
    notZws()
  try {
    const mechanism = MECHANISMS.get(subprotocol.replace("-", "/")) ?? notZws()
    const opening = {protocol: "ZWS", version: "2.0", mechanism} as const
    if (mechanism !== "NULL") return opening

    const message = await firstMessage(addAbortSignal(signal, socket)).catch(() => undefined)
    signal.throwIfAborted()
    if (message === undefined) return opening
    // jszmq agrees to whatever is offered first, and then sends its routing id.
    if (message[0] !== ZWS_COMMAND) return {...opening, mechanism: NO_HANDSHAKE}
    const socketType = readReady ? socketTypeIn(message.subarray(1)) : undefined
    if (socketType === undefined) return opening
    return {...opening, socketType, handshakeMs: Number((performance.now() - start).toFixed(1))}
  } finally {
    socket.destroy()
  }
}

function notZws(): never {
  throw new Failure(EXIT.refused, "the peer is an HTTP server, but does not speak ZWS 2.0")
}

/** Resolves to undefined if the server answers 400. */
function upgrade(
  endpoint: string,
  tls: Tls | undefined,
  separator: "/" | "-",
  signal: AbortSignal,
): Promise<{socket: Duplex; subprotocol: string} | undefined> {
  const url = endpoint.replace(/^ws/, "http")
  if (!URL.canParse(url) || !/^wss?:\/\/[^/*@;]+(\/|$)/.test(endpoint))
    throw usageError("a WebSocket endpoint is ws://host:port/path or wss://host:port/path")
  const {get} = process.getBuiltinModule(url.startsWith("https") ? "node:https" : "node:http") as {
    get: typeof httpGet
  }
  const headers = {
    Connection: "Upgrade",
    Upgrade: "websocket",
    // Our server sends such a client its READY without waiting for one.
    "User-Agent": "purezmq",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": randomBytes(16).toString("base64"),
    "Sec-WebSocket-Protocol": [...MECHANISMS.keys()].join().replaceAll("/", separator),
  }
  return new Promise((resolve, reject) => {
    let isConnected = false
    get(url, {...tls, headers, signal, agent: false})
      .on("socket", socket => socket.once("connect", () => (isConnected = true)))
      .on("upgrade", ({headers: responseHeaders}, socket, head) => {
        socket.on("error", () => undefined).unshift(head)
        resolve({socket, subprotocol: responseHeaders["sec-websocket-protocol"] ?? ""})
      })
      .on("response", response => {
        response.destroy()
        const {statusCode = 0} = response
        const hint = statusCode === 404 ? ": it has no socket at this path" : ""
        const problem = `the peer answered the WebSocket request with HTTP status ${statusCode}${hint}`
        if (statusCode === 400) resolve(undefined)
        else reject(new Failure(EXIT.refused, problem))
      })
      .on("error", error => {
        if (signal.aborted) reject(signal.reason as Error)
        else if (isConnected) reject(notOpened(error))
        else
          reject(
            new Failure(
              EXIT.unreachable,
              `cannot connect to ${redacted(endpoint)}: ${safeMessage(error)}`,
            ),
          )
      })
  })
}

function notOpened(error: Error): Failure {
  const advice =
    trustAdvice({cause: error}) ??
    (/^(ECONNRESET|EPROTO|HPE_|ERR_SSL_WRONG)/.test(codeOf(error) ?? "")
      ? "It may be another of tcp://, tls://, ws:// and wss://"
      : undefined)
  const problem = `the WebSocket could not be opened: ${safeMessage(error)}`
  return new Failure(EXIT.refused, advice === undefined ? problem : `${problem}. ${advice}`)
}

/**
 * Escaped, since it may quote the peer's certificate. An error for several addresses has only a
 * code.
 */
function safeMessage(error: Error): string {
  return escape(Buffer.from(error.message.trim() || (codeOf(error) ?? "")))
}

/**
 * Undefined unless it is small, binary and unfragmented. A real handshake will then say what is
 * wrong.
 */
async function firstMessage(socket: Duplex): Promise<Buffer | undefined> {
  let received = Buffer.alloc(0)
  for await (const chunk of socket) {
    received = Buffer.concat([received, chunk as Buffer])
    if (received[0] !== BINARY_MESSAGE || received[1] > 126) break
    const start = received[1] === 126 ? 4 : 2
    if (received.length < start) continue
    const end = start + (start === 4 ? received.readUInt16BE(2) : received[1])
    if (received.length >= end) return received.subarray(start, end)
  }
  return undefined
}
