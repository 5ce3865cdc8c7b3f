/** WebSocket's bytes, written out again from RFC 6455, and sockets on ws:// and wss://. */
import {createHash} from "node:crypto"
import {once} from "node:events"
import {createServer} from "node:http"
import {connect} from "node:net"
import {connect as connectTls} from "node:tls"
import {afterTest} from "./cleanup.js"
import {MockPeer, mockServer} from "./mock-peer.js"
import {open, SECURITY} from "./sockets.js"
import {bytes, metadata, named, u64} from "./wire.js"
import {TLS} from "./x509.js"

export const SCHEMES = ["ws", "wss"]
export const OP = {more: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10}

export const MECHANISMS = {
  ...SECURITY,
  PLAIN: [
    {plainServer: true, plainAuthenticator: (_, password) => String(password) === "secret"},
    {plainUsername: "ada", plainPassword: "secret"},
  ],
}

export async function boundAt(Type, options = {}, scheme = "ws", path = "/zmq") {
  const socket = open(Type, {...(scheme === "wss" && {tls: TLS}), ...options})
  await socket.bind(`${scheme}://127.0.0.1:*${path}`)
  return socket
}

export function dialling(Type, to, options = {}) {
  const endpoint = typeof to === "string" ? to : to.lastEndpoint
  const socket = open(Type, {...(endpoint.startsWith("wss") && {tls: TLS}), ...options})
  socket.connect(endpoint)
  return socket
}

export const portIn = ({lastEndpoint}) => Number(new URL(lastEndpoint).port)

/** The mask is zero, which leaves the body as it is. */
export function header(size, {op = OP.binary, fin = true, masked = true, reserved = 0} = {}) {
  const mask = masked ? 0x80 : 0
  const length =
    size < 126
      ? [mask | size]
      : size < 2 ** 16
        ? [mask | 126, size >> 8, size & 0xff]
        : bytes([mask | 127], u64(size))
  return bytes([(fin ? 0x80 : 0) | reserved | op], length, masked ? [0, 0, 0, 0] : [])
}

export const wsFrame = (body, options = {}) => bytes(header(body.length, options), body)
export const zws = (flags, body, options = {}) => wsFrame(bytes([flags], body), options)
export const zwsReady = (type, options = {}) =>
  zws(2, named("READY", metadata({"Socket-Type": type})), options)

export function httpRequest(path = "/zmq", more = {}) {
  const headers = Object.entries({
    Host: "127.0.0.1",
    Connection: "Upgrade",
    Upgrade: "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": Buffer.alloc(16).toString("base64"),
    "Sec-WebSocket-Protocol": "ZWS2.0/NULL",
    ...more,
  })
  return `GET ${path} HTTP/1.1\r\n${headers.map(pair => `${pair.join(": ")}\r\n`).join("")}\r\n`
}

/** A WebSocket peer whose every byte the test chooses. */
export class WsPeer extends MockPeer {
  static async reach(socket, options = {}) {
    const to = {port: portIn(socket), host: "127.0.0.1", ...options}
    const isSecure = socket.lastEndpoint.startsWith("wss")
    const peer = new WsPeer(isSecure ? connectTls({...to, ca: TLS.ca}) : connect(to))
    await once(peer.stream, isSecure ? "secureConnect" : "connect")
    return peer
  }

  static async upgrade(socket, headers = {}, options = {}) {
    const peer = await WsPeer.reach(socket, options)
    peer.write(httpRequest(new URL(socket.lastEndpoint).pathname, headers))
    return Object.assign(peer, {response: await peer.readHead()})
  }

  /** Upgrades, and completes a NULL handshake. */
  static async enter(socket, type, options = {}) {
    const peer = await WsPeer.upgrade(socket, {}, options)
    peer.write(zwsReady(type))
    await peer.readMessage()
    return peer
  }

  async readHead() {
    let head = ""
    while (!head.endsWith("\r\n\r\n")) head += (await this.read(1)).toString("latin1")
    return head
  }

  async readMessage() {
    const [first, second] = await this.read(2)
    let size = second & 0x7f
    if (size === 126) size = (await this.read(2)).readUInt16BE()
    else if (size === 127) size = Number((await this.read(8)).readBigUInt64BE())
    const mask = await this.read(second & 0x80 ? 4 : 0)
    const body = await this.read(size)
    return {op: first & 0x0f, body: mask.length ? body.map((byte, i) => byte ^ mask[i & 3]) : body}
  }

  /** As a server, agrees to the request that it has read. */
  async agree(subprotocol = "ZWS2.0/NULL", more = "") {
    const request = await this.readHead()
    const key = /Sec-WebSocket-Key: (.*)\r/i.exec(request)[1]
    const accept = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
    this.write(
      "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
        `Sec-WebSocket-Accept: ${accept.digest("base64")}\r\n` +
        `Sec-WebSocket-Protocol: ${subprotocol}\r\n${more}\r\n`,
    )
    return request
  }
}

/** A TCP server whose connections are WsPeers. */
export async function mockWsServer(scheme = "ws") {
  const server = await mockServer()
  return {
    lastEndpoint: `${server.lastEndpoint.replace("tcp", scheme)}/zmq`,
    accept: async () => new WsPeer((await server.accept()).stream),
  }
}

/** An HTTP server on loopback that gives each upgrade to `onUpgrade`. */
export async function upgradeServer(onUpgrade, server: any = createServer()) {
  server.on("upgrade", (request, stream, head) => {
    afterTest(() => stream.destroy())
    onUpgrade(
      request,
      stream.on("error", () => undefined),
      head,
    )
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  afterTest(() => server.close())
  const scheme = "setSecureContext" in server ? "wss" : "ws"
  return {server, lastEndpoint: `${scheme}://127.0.0.1:${server.address().port}/zmq`}
}

/** A reverse proxy that adds `headers`. It first refuses one request with each of `answers`. */
export async function gateway(target, headers = {}, answers: string[] = []) {
  const times = []
  const {lastEndpoint} = await upgradeServer((request, stream) => {
    times.push(performance.now())
    if (answers.length > 0) return stream.end(`HTTP/1.1 ${answers.shift()}\r\n\r\n`)
    const lines = Object.entries({...request.headers, ...headers}).map(pair => pair.join(": "))
    const onward = connect(portIn(target), "127.0.0.1").on("error", () => stream.destroy())
    afterTest(() => onward.destroy())
    const {pathname} = new URL(target.lastEndpoint)
    onward.write(`GET ${pathname} HTTP/1.1\r\n${lines.join("\r\n")}\r\n\r\n`)
    stream.pipe(onward).pipe(stream)
  })
  return {lastEndpoint, times}
}

/** Makes a server deaf to a page's request for credit, as servers of other libraries are. */
export function withoutCredit(socket) {
  return upgradeServer((request, ...rest) => {
    const {headers} = request
    headers["sec-websocket-protocol"] = headers["sec-websocket-protocol"].replace(".credit", "")
    socket.handleUpgrade(request, ...rest)
  })
}

export const reasonOf = ({error}) => error.cause?.message ?? error.message
