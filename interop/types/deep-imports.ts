// The files of zeromq.js that programs import by their paths, with either library behind "zeromq".
import * as zmq from "zeromq"
import {Dealer} from "zeromq/lib"
import {Socket as OldSocket, socket} from "zeromq/lib/compat"
import {Dish} from "zeromq/lib/draft"
import {context, Socket, SocketType} from "zeromq/lib/native"
import type {
  AuthError,
  ErrnoError,
  EventAddress,
  EventError,
  EventFor,
  EventInterval,
  Options,
  ProtoError,
  ReadableKeys,
  WritableKeys,
} from "zeromq/lib/native"

export class Custom extends Socket {
  constructor(options?: Options<Custom, {context: zmq.Context}>) {
    super(SocketType.Dealer, options)
  }
}

export class Extended extends OldSocket {}

// The declarations of this file have to name these types.
export const sockets = [new Dealer({context}), new Dish(), new Custom({linger: 0})] as const
export const old = socket("pub").connect("inproc://a")

export const type: SocketType = sockets[0].type
export const readable: ReadableKeys<zmq.Dealer> = "lastEndpoint"
// @ts-expect-error that option is read-only
export const writable: WritableKeys<zmq.Dealer> = "lastEndpoint"

export function details(event: zmq.Event): ErrnoError | AuthError | ProtoError | number {
  if (event.type === "connect:retry") {
    const retry: EventFor<"connect:retry", EventAddress & EventInterval> = event
    return retry.interval
  }
  if (event.type === "bind:error") return (event satisfies EventError).error
  if (event.type === "handshake:error:auth") return event.error
  return event.type === "handshake:error:protocol" ? event.error : 0
}
