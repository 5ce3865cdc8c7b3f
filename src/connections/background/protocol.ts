/**
 * The control protocol between a socket and its agent on the I/O thread: orders go to the agent,
 * and reports come back. Pipes and connections are identified by numbers that the agent assigns.
 */

import type {BindSetup} from "../../transports/transport.js"
import type {MessagePort} from "node:worker_threads"
import type {ConnectSetup, Endpoints} from "../endpoint-set.js"
import type {Counters} from "../../core/pipes/counters.js"
import type {Event, EventDetails} from "../events.js"
import type {Loss} from "../loss.js"
import type {Admission} from "../../mechanisms/auth/authenticators.js"
import type {AuthRequest} from "../../mechanisms/auth/zap.js"
import type {Protection} from "../../core/options/security.js"
import type {Conflation, OptionName, Options} from "../../core/options/table.js"
import type {ConnectionInfo} from "../../core/pipes/peer.js"
import type {Ending, PipeSetup} from "../../core/pipes/pipe.js"
import type {Traits} from "../../core/pipes/traits.js"
import type {Warning} from "../../platform/warnings.js"
import type {ZapScope} from "../../transports/inproc/transport.js"
import type {SubscriptionCommand} from "../../zmtp/commands.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"
import type {Frames} from "../../zmtp/frame.js"
import {SMALL_COMMAND_SIZE} from "../../zmtp/limits.js"

export interface Setup {
  readonly port: MessagePort
  readonly orders: SharedArrayBuffer
  readonly reports: SharedArrayBuffer
  /** The name of the thread's {@link ThreadMarker}. */
  readonly markerName: string
  /** The build makes the thread's `require` look for packages from this file. */
  readonly requireFrom: string
}

/** An amount of incoming messages, as a {@link ReceiveQuota} counts it. */
export type Credit = [messages: number, frames: number, bytes: number]

/** A SERVES on its way to the socket counts against its peer's quota as this message would. */
export const COMMAND_AS_MESSAGE: Frames = [new Uint8Array(SMALL_COMMAND_SIZE)]

/** From a socket to its agent. */
export interface Orders {
  open(traits: Traits, options: Options, zap: ZapScope, topics: string[], label: string): void
  setOption(name: OptionName, value: unknown): void
  /** The socket is a CURVE server. Its own {@link ZapWatch} has come this far. */
  watchZap(hadSeenHandler: boolean): void
  setOrphanedBytes(bytes: number): void
  setServes(serves: boolean): void
  bind(name: string, setup?: BindSetup): Promise<void>
  connect(name: string, setup: ConnectSetup): void
  remove(name: string): void
  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void
  reauthenticate(): void
  updateServerKeys(): void
  renewTls(tls: object): void
  unprotectedBy(protection: Protection): string | undefined
  stopConnecting(): Promise<void>
  authResult(ticket: number, result: Admission | Error): void
  unsentAt(): string | undefined
  whenSent(linger: number): Promise<void>
  whenRead(linger: number): Promise<void>
  close(): void
  abort(): void
  whenClosed(): Promise<Loss>
  /** The last order: the socket has finished lingering. */
  unregister(): void
  /** Does nothing, but its answer follows the effects of all that went before. */
  sync(): void
  /** Hands over the messages that `conflate` has held back, except to the pipes that are full. */
  fetchLatest(full: number[]): void
  /** Its answer follows all that the thread has read in that many ms. */
  readFor(duration: number): Promise<void>
  /** The process is ending, and the thread will get no further turn. */
  exit(): void

  /** That much has been read, and the peer may send more. */
  credit(pipe: number, credit: Credit): void
  recall(pipe: number): Frames[]
  sendCommand(connection: number, command: ExtensionCommand): void
  /** For a drain, it does nothing unless the pipe still has that connection. */
  retire(pipe: number, connection: number, reason: "drain" | "address gone"): void
  hangUp(pipe: number, linger: number): void
  writeLast(pipe: number, frames: Frames): void
  displace(pipe: number): void
  /** The socket knows that the pipe is detached, and accounts for its unread messages from now on. */
  release(pipe: number): void
  reconnect(connection: number): void
  disconnect(connection: number, refusal: Error | undefined): void
}

/** From an agent to its socket. */
export interface Reports {
  attached(pipe: number, setup: PipeSetup): void
  opened(pipe: number, connection: number, info: ConnectionInfo, conflation: Conflation): void
  subscriptionCommand(pipe: number, command: SubscriptionCommand, topic: Buffer): void
  command(pipe: number, command: ExtensionCommand): void
  addressGone(pipe: number): void
  closed(connection: number, ending: Ending): void
  /** How many bytes have left the queue of the pipe's current connection, in all. */
  connectionDequeued(pipe: number, total: number): void
  discardUnread(pipe: number): void
  detached(pipe: number): void
  /** How many of the pipe's messages have left its queue, in all; and the topics of a full one, if new. */
  dequeued(pipe: number, total: number, topics: string[] | undefined): void

  authenticate(ticket: number, request: AuthRequest): void
  cancelAuth(ticket: number): void
  /** The event's details, which are not enumerable, come beside it. */
  event(event: Event, connection: number | undefined, details: EventDetails): void
  warnOfHandshake(message: string): void
  addFailures(counters: Counters): void
  stateChanged(state: EndpointsState): void
}

export type EndpointsState = Pick<
  Endpoints,
  "size" | "lastName" | "hasGivenUp" | "lastConnectError"
>

/** An order or a report. With a `call`, it is answered. */
export interface Invocation {
  readonly socket: number
  readonly method: string
  readonly parameters: unknown[]
  readonly call?: number
}

export interface Answer {
  readonly callId: number
  readonly result?: unknown
  readonly error?: Error
}

export interface WarningReport {
  readonly warning: Warning
}

export interface DebugReport {
  readonly debugLine: string
}

/** Sent just before the thread dies of an uncaught exception. */
export interface FatalError {
  readonly fatalError: Error
}

export function perform(target: Orders | Reports, {method, parameters}: Invocation): unknown {
  return Reflect.apply(Reflect.get(target, method) as () => unknown, target, parameters)
}

/**
 * Under `conflate` a queue is never full, but messages in transit to the I/O thread need a bound.
 */
export function queueLimit({conflate, sendHighWaterMark}: Options): number {
  return conflate === true ? 1000 : sendHighWaterMark || (conflate ? 1000 : Infinity)
}
