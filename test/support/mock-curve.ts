/** Both sides of RFC 26 on libsodium's documented API, with every part open to tampering. */
import sodium from "libsodium-wrappers"
import {z85} from "../../src/index.js"
import type {End} from "./connections.js"
import {MockPeer} from "./mock-peer.js"
import {CLIENT, SERVER} from "./sockets.js"
import {bytes, frame, greeting, metadata, named, u64} from "./wire.js"

export const sodiumReady = sodium.ready

const box = (text, prefix, nonce, publicKey, secretKey) =>
  bytes(nonce, sodium.crypto_box_easy(text, bytes(prefix, nonce), publicKey, secretKey))

function unbox(sealed, prefix, publicKey, secretKey) {
  const split = 24 - prefix.length
  const nonce = bytes(prefix, sealed.subarray(0, split))
  return bytes(sodium.crypto_box_open_easy(sealed.subarray(split), nonce, publicKey, secretKey))
}

/** As much of a MockPeer as a CURVE mock needs, towards a connection that is joined by arrays. */
function peerOf(end: End) {
  end.written()
  end.feed(greeting("CURVE"))
  return {
    write: data => end.feed(data),
    async readFrame() {
      const written = end.written()
      return {body: written.subarray(written[0] & 2 ? 9 : 2)}
    },
  } as unknown as MockPeer
}

class CurveMock {
  transient = sodium.crypto_box_keypair()
  theirTransient
  nonce = 1n

  constructor(
    public peer: MockPeer,
    public side: string,
  ) {}

  send(body) {
    this.peer.write(frame(body, 4))
  }

  short(text, prefix, nonce = this.nonce++, to = this.theirTransient) {
    return box(text, prefix, u64(nonce), to, this.transient.privateKey)
  }

  /** A MESSAGE's body. */
  seal(text, {flags = 0, nonce = this.nonce++} = {}) {
    return named("MESSAGE", this.short(bytes([flags], text), `CurveZMQMESSAGE${this.side}`, nonce))
  }

  async readMessage() {
    const {body, flags: outerFlags} = await this.peer.readFrame()
    const prefix = `CurveZMQMESSAGE${this.side === "C" ? "S" : "C"}`
    const text = unbox(body.subarray(8), prefix, this.theirTransient, this.transient.privateKey)
    return {
      body,
      outerFlags,
      nonce: body.readBigUInt64BE(8),
      flags: text[0],
      text: text.subarray(1),
    }
  }
}

export class MockCurveClient extends CurveMock {
  serverKey = z85.decode(SERVER.publicKey)
  cookie

  static async dial(socket) {
    return new MockCurveClient(await (await MockPeer.dial(socket)).greet("CURVE"), "C")
  }

  static facing(end: End) {
    return new MockCurveClient(peerOf(end), "C")
  }

  static async join(socket, options = {}) {
    const client = await (await MockCurveClient.dial(socket)).sayHello()
    client.send(client.initiate(options))
    await client.peer.readFrame()
    return client
  }

  hello({key = this.transient.publicKey, text = Buffer.alloc(64)} = {}) {
    const signature = this.short(text, "CurveZMQHELLO---", this.nonce++, this.serverKey)
    return named("HELLO", [1, 0], Buffer.alloc(72), key, signature)
  }

  async sayHello() {
    this.send(this.hello())
    const {body} = await this.peer.readFrame()
    const text = unbox(body.subarray(8), "WELCOME-", this.serverKey, this.transient.privateKey)
    this.theirTransient = text.subarray(0, 32)
    this.cookie = text.subarray(32)
    return this
  }

  initiate({
    claimedKey = z85.decode(CLIENT.publicKey),
    vouchFor = this.transient.publicKey,
    vouchTo = this.serverKey,
    cookie = this.cookie,
    nonce = this.nonce++,
    properties = {},
  } = {}) {
    const [longNonce, secret] = [sodium.randombytes_buf(16), z85.decode(CLIENT.secretKey)]
    const vouch = box(bytes(vouchFor, vouchTo), "VOUCH---", longNonce, this.theirTransient, secret)
    const text = bytes(claimedKey, vouch, metadata({"Socket-Type": "DEALER", ...properties}))
    return named("INITIATE", cookie, this.short(text, "CurveZMQINITIATE", nonce))
  }
}

export class MockCurveServer extends CurveMock {
  hello

  static async accept(server) {
    return MockCurveServer.hear(await (await server.accept()).greet("CURVE"))
  }

  static facing(end: End) {
    return MockCurveServer.hear(peerOf(end))
  }

  static async hear(peer: MockPeer) {
    const mock = new MockCurveServer(peer, "S")
    mock.hello = (await mock.peer.readFrame()).body
    mock.theirTransient = mock.hello.subarray(80, 112)
    return mock
  }

  welcome({key = this.transient.publicKey} = {}) {
    const [text, nonce] = [bytes(key, Buffer.alloc(96, 7)), sodium.randombytes_buf(16)]
    return named(
      "WELCOME",
      box(text, "WELCOME-", nonce, this.theirTransient, z85.decode(SERVER.secretKey)),
    )
  }

  /** Returns the client's INITIATE. */
  async sayWelcome() {
    this.send(this.welcome())
    return (await this.peer.readFrame()).body
  }

  ready() {
    return named("READY", this.short(metadata({"Socket-Type": "DEALER"}), "CurveZMQREADY---"))
  }
}
