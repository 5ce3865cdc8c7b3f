/** Everything that `purezmq/v5-compat` exports: the API of version 5 of the zeromq package. */
import * as zmq from "./index.js"
import {Socket, type SocketType} from "./compat/socket.js"

export * from "./compat/constants.js"
export {options} from "./compat/options.js"
export {Socket, type SocketType}

export const version: string = zmq.version

export function createSocket(type: SocketType, options: Record<string, unknown> = {}): Socket {
  return Object.assign(new Socket(type), options)
}

export {createSocket as socket}

export function curveKeypair(): {public: string; secret: string} {
  const {publicKey, secretKey} = zmq.curveKeyPair()
  return {public: publicKey, secret: secretKey}
}

export {curveKeypair as zmqCurveKeypair}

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

  static getMaxThreads(): number {
    return zmq.context.ioThreads
  }

  static setMaxThreads(count: number): void {
    zmq.context.ioThreads = count
  }

  static getMaxSockets(): number {
    return zmq.context.maxSockets
  }

  static setMaxSockets(count: number): void {
    zmq.context.maxSockets = count
  }
}
