/** Helpers that work on the sockets of purezmq and of zeromq.js alike. */
import {assert} from "chai"
import {curveKeyPair} from "../../src/index.js"
import {afterTest, scratchFolder} from "./cleanup.js"

export const SERVER = curveKeyPair()
export const CLIENT = curveKeyPair()
export const AS_SERVER = {curveServer: true, curveSecretKey: SERVER.secretKey}
export const AS_CLIENT = {
  curveServerKey: SERVER.publicKey,
  curvePublicKey: CLIENT.publicKey,
  curveSecretKey: CLIENT.secretKey,
}

/** `npm run test:background` runs the same tests with every socket on the I/O thread. */
export const IN_BACKGROUND = process.env.PUREZMQ_BACKGROUND === "1"

/** The options for the two sides under each mechanism. */
export const SECURITY = {NULL: [{}, {}], CURVE: [AS_SERVER, AS_CLIENT]}

/** A socket that is closed when the test ends. */
export function open(Type, options = {}) {
  const socket = new Type({reconnectInterval: 10, ...options})
  afterTest(() => {
    if (socket.closed) return
    socket.linger = 0
    socket.close()
  })
  return socket
}

let inprocNames = 0

export function freshEndpoint(transport = "tcp") {
  if (transport === "tcp") return "tcp://127.0.0.1:*"
  return transport === "ipc" ? `ipc://${scratchFolder()}/socket` : `inproc://test-${inprocNames++}`
}

export async function bound(Type, options = {}, transport = "tcp") {
  const socket = open(Type, options)
  await socket.bind(freshEndpoint(transport))
  return socket
}

export function connected(Type, to, options = {}) {
  const socket = open(Type, options)
  socket.connect(typeof to === "string" ? to : to.lastEndpoint)
  return socket
}

export function portOf(socket) {
  return Number(socket.lastEndpoint.split(":").pop())
}

export function nextEvent(socket, type): Promise<any> {
  return new Promise(resolve => socket.events.on(type, resolve))
}

/** The next `handshake:error:*` event, whichever it is. */
export function nextFailure(socket) {
  const kinds = ["protocol", "auth", "other"]
  return Promise.race(kinds.map(kind => nextEvent(socket, `handshake:error:${kind}`)))
}

export async function receiveText(socket) {
  return (await socket.receive()).map(String)
}

/** The last frame of each of the next `count` messages. */
export async function receiveMany(socket, count) {
  const bodies = []
  while (bodies.length < count) bodies.push((await receiveText(socket)).pop())
  return bodies
}

export function numbers(count) {
  return Array.from({length: count}, (_, i) => String(i))
}

export async function echo(socket) {
  for await (const message of socket) await socket.send(message)
}

/** The error from a promise, or from a function that throws or rejects. */
export async function failureOf(action): Promise<any> {
  try {
    await (typeof action === "function" ? action() : action)
  } catch (error) {
    return error
  }
  assert.fail("expected a failure")
}

export async function assertCode(action, code) {
  const error = await failureOf(action)
  assert.equal(error.code, code, error.message)
  return error
}

/** For state that has no event of its own: looks again at each turn of the event loop. */
export async function until(condition) {
  const test = {over: false}
  afterTest(() => (test.over = true))
  while (!condition() && !test.over) await new Promise(setImmediate)
}

export function captureWarnings() {
  const warnings = []
  const listener = warning => warnings.push(warning)
  process.on("warning", listener)
  afterTest(() => process.off("warning", listener))
  return warnings
}

export function memoryInUse() {
  gc()
  gc()
  const {heapUsed, arrayBuffers} = process.memoryUsage()
  return heapUsed + arrayBuffers
}

export const MiB = 1024 ** 2

/** All that a socket can receive now, each message as its frames with commas between them. */
export async function drain(socket) {
  const messages = []
  while (socket.readable) messages.push(String(await socket.receive()))
  return messages
}
