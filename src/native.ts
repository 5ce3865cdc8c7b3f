/** What zeromq.js has in `zeromq/lib/native`, which programs import although it is not documented. */
import type {EventOfType} from "./index.js"

export {
  capability,
  Context,
  context,
  curveKeyPair,
  Observer,
  Proxy,
  Socket,
  version,
} from "./index.js"
export type {Event, EventOfType, EventType} from "./index.js"

/** The values of `socket.type`. */
export enum SocketType {
  Pair,
  Publisher,
  Subscriber,
  Request,
  Reply,
  Dealer,
  Router,
  Pull,
  Push,
  XPublisher,
  XSubscriber,
  Stream,
  Server,
  Client,
  Radio,
  Dish,
  Gather,
  Scatter,
  Datagram,
}

export type ErrnoError = EventOfType<"bind:error">["error"]
export type AuthError = EventOfType<"handshake:error:auth">["error"]
export type ProtoError = EventOfType<"handshake:error:protocol">["error"]

export interface EventAddress {
  address: string
}

export interface EventInterval {
  interval: number
}

export interface EventError<E = ErrnoError> {
  error: E
}

export type EventFor<T extends string, Data = unknown> = Expand<{type: T} & Data>

/** `T` as one plain object type. */
export type Expand<T> = T extends unknown ? {[K in keyof T]: T[K]} : never

export type IfEquals<X, Y, Then, Else = never> =
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- only this sees `readonly`
  (<T>() => T extends X ? 1 : 2) extends <T>() => T extends Y ? 1 : 2 ? Then : Else

/** The properties of `T` that are not methods. */
export type ReadableKeys<T> = {
  [K in keyof T]-?: T[K] extends (...parameters: never[]) => unknown ? never : K
}[keyof T]

export type WritableKeys<T> = {
  [K in ReadableKeys<T>]: IfEquals<Pick<T, K>, {-readonly [P in K]: T[P]}, K>
}[ReadableKeys<T>]

export type Options<T, Extra = unknown> = Expand<Partial<Extra & Pick<T, WritableKeys<T>>>>
