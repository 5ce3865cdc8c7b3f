/** Sockets on tls:// and wss://, and clients of bare TLS. */
import {assert} from "chai"
import {X509Certificate} from "node:crypto"
import {once} from "node:events"
import {connect} from "node:tls"
import {Push} from "../../src/index.js"
import {MockPeer} from "./mock-peer.js"
import {connected, nextEvent, nextFailure, open} from "./sockets.js"
import {portIn, reasonOf} from "./websocket.js"
import {TLS} from "./x509.js"

export const SECURE_SCHEMES = ["tls", "wss"]
export const DEMANDING = {...TLS, requestCert: true}

export async function listening(scheme, Type, options = {}) {
  const socket = open(Type, {tls: TLS, ...options})
  await socket.bind(`${scheme}://127.0.0.1:*`)
  return socket
}

export const calling = (Type, to, options = {}) => connected(Type, to, {tls: TLS, ...options})

/** Returns the Peer that the receiver sees. */
export async function assertCarries(pull, push = calling(Push, pull)) {
  await push.send("hello")
  const {frames, peer} = await pull.receiveFrom()
  assert.equal(String(frames), "hello")
  return peer
}

/** Completes TLS, and says nothing. */
export async function reach(socket, options = {}) {
  const stream = connect({host: "127.0.0.1", port: portIn(socket), ca: TLS.ca, ...options})
  const peer = new MockPeer(stream)
  await once(stream, "secureConnect")
  return peer
}

export const fingerprintOf = ({cert}) => new X509Certificate(cert).fingerprint256

export async function assertShows(socket, identity) {
  const {stream} = await reach(socket, TLS)
  assert.equal(stream.getPeerCertificate().fingerprint256, fingerprintOf(identity))
}

/** Why a port next turns a client away. That is before the handshake on wss://, and in it on tls://. */
export async function nextRefusal(socket) {
  return reasonOf(await Promise.race([nextFailure(socket), nextEvent(socket, "accept:error")]))
}
