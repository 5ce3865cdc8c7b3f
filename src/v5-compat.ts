/** Everything that `purezmq/v5-compat` exports: the API of version 5 of the zeromq package. */
import * as zmq from "./index.js"
import {assignOptions, Socket, type SocketType} from "./compat/socket.js"

export * from "./compat/constants.js"
export {options} from "./compat/options.js"
export {Socket, type SocketType}

/** The libzmq version whose behaviour is matched. */
export const version: string = zmq.version

/** Makes a socket of a type such as "req", and sets these options on it. */
export function createSocket(type: SocketType, options: Record<string, unknown> = {}): Socket {
  const socket = new Socket(type)
  try {
    assignOptions(socket, options)
    return socket
  } catch (error) {
    // It would keep the process alive.
    socket.close()
    throw error
  }
}

export {createSocket as socket}

/** Makes a new CURVE key pair, as Z85 text. */
export function curveKeypair(): {public: string; secret: string} {
  const {publicKey, secretKey} = zmq.curveKeyPair()
  return {public: publicKey, secret: secretKey}
}

export {curveKeypair as zmqCurveKeypair}

/** The same as `version`. */
export function zmqVersion(): string {
  return version
}

/** The pairs that can be proxied, and how many leading frames of a reply `capture` does not get. */
const ENVELOPE_FRAMES: Partial<Record<string, number>> = {
  "push/pull": 0,
  "pull/push": 0,
  "xpub/xsub": 0,
  "router/dealer": 2,
  "xrep/xreq": 2,
}

/** Passes messages both ways. `capture` gets a copy of those from the back end. */
export function proxy(frontEnd: Socket, backEnd: Socket, capture?: Socket): void {
  const envelope = ENVELOPE_FRAMES[`${frontEnd.type}/${backEnd.type}`]
  if (envelope === undefined)
    throw new Error("This socket type order is not supported in compatibility mode")
  frontEnd.on("message", (...frames: Buffer[]) => backEnd.send(frames))
  backEnd.on("message", (...frames: Buffer[]) => {
    frontEnd.send(frames)
    capture?.send(frames.slice(envelope))
  })
}

/** The global context's settings. */
// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- version 5 had it as a class
export class Context {
  constructor() {
    throw new Error("Context cannot be instantiated in compatibility mode")
  }

  /** The last value set, by default 1. */
  static getMaxThreads(): number {
    return zmq.context.ioThreads
  }

  /** Has no effect. */
  static setMaxThreads(count: number): void {
    zmq.context.ioThreads = count
  }

  /** How many sockets may be open. The default of 1,023 is not enforced. */
  static getMaxSockets(): number {
    return zmq.context.maxSockets
  }

  /** Limits how many sockets may be open at once. */
  static setMaxSockets(count: number): void {
    zmq.context.maxSockets = count
  }
}
