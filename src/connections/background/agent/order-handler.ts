import type {BindSetup} from "../../../transports/transport.js"
import type {ConnectSetup} from "../../endpoint-set.js"
import type {Loss} from "../../loss.js"
import type {Admission} from "../../../mechanisms/auth/authenticators.js"
import {wipeSecrets} from "../../../core/options/secrets.js"
import type {Protection} from "../../../core/options/security.js"
import type {OptionName, Options} from "../../../core/options/table.js"
import type {LinkedPipe} from "../../../core/pipes/linked-pipe.js"
import type {Traits} from "../../../core/pipes/traits.js"
import {readFor} from "../../../platform/deadline.js"
import {setLabel} from "../../../platform/debug.js"
import {runExitActions} from "../../../platform/node/exit.js"
import type {ZapScope} from "../../../transports/inproc/transport.js"
import {fromBinaryString} from "../../../util/bytes.js"
import type {ExtensionCommand} from "../../../zmtp/extension.js"
import type {Frames} from "../../../zmtp/frame.js"
import {MAX_SUBSCRIPTION_BYTES} from "../../../zmtp/limits.js"
import type {Credit, Orders} from "../protocol.js"
import type {AgentPipe} from "./agent-pipe.js"
import {Agent, type ThreadState} from "./agent.js"

/**
 * Default limit for send-only types, whose peers' subscriptions queue up while the socket is
 * blocked.
 */
const SEND_ONLY_MAX_PEER_MEMORY = 2 * MAX_SUBSCRIPTION_BYTES

/** Carries out one socket's orders on the I/O thread. */
export class OrderHandler implements Orders {
  agent!: Agent
  readonly #id: number
  readonly #threadState: ThreadState
  readonly #onUnregistered: () => void

  constructor(id: number, threadState: ThreadState, onUnregistered: () => void) {
    this.#onUnregistered = onUnregistered
    this.#id = id
    this.#threadState = threadState
  }

  open(traits: Traits, options: Options, zap: ZapScope, topics: string[], label: string): void {
    this.agent = new Agent(this.#id, this.#threadState, traits, options, zap)
    setLabel(this.agent.counters, label)
    this.setOption("maxPeerMemory", options.maxPeerMemory)
    for (const topic of topics) this.sendSubscription(true, fromBinaryString(topic), true)
  }

  setOption(name: OptionName, value: unknown): void {
    const {options, traits, agentPipes} = this.agent
    wipeSecrets(options, name)
    if (name === "maxPeerMemory" && (value ?? -1) === -1 && !traits.receives)
      value = SEND_ONLY_MAX_PEER_MEMORY
    Object.assign(options, {[name]: value})
    if (name === "sendHighWaterMark") for (const pipe of agentPipes.keys()) this.agent.onRoom(pipe)
    if (name === "receiveHighWaterMark")
      for (const pipe of agentPipes.keys()) pipe.quota.release(0, 0, 0)
  }

  watchZap(hadSeenHandler: boolean): void {
    this.agent.watchZap(hadSeenHandler)
  }

  setOrphanedBytes(bytes: number): void {
    this.agent.socketOrphanedBytes = bytes
  }

  setServes(serves: boolean): void {
    this.agent.serves = serves
    this.agent.endpoints.updateServes()
  }

  bind(name: string, setup?: BindSetup): Promise<void> {
    return this.agent.endpoints.bind(name, setup)
  }

  connect(name: string, setup: ConnectSetup): void {
    this.agent.endpoints.connect(name, setup)
  }

  remove(name: string): void {
    this.agent.endpoints.remove(name)
  }

  sendSubscription(wanted: boolean, topic: Uint8Array, isChange: boolean): void {
    if (wanted) this.agent.subscriptions.getOrCreate(topic, text => text)
    else this.agent.subscriptions.delete(topic)
    this.agent.endpoints.sendSubscription(wanted, topic, isChange)
  }

  reauthenticate(): void {
    this.agent.endpoints.reauthenticate()
  }

  updateServerKeys(): void {
    this.agent.endpoints.updateServerKeys()
  }

  renewTls(tls: object): void {
    this.agent.endpoints.renewTls(tls)
    this.setOption("tls", tls)
  }

  unprotectedBy(protection: Protection): string | undefined {
    return this.agent.endpoints.unprotectedBy(protection)
  }

  stopConnecting(): Promise<void> {
    return this.agent.endpoints.stopConnecting()
  }

  authResult(ticket: number, result: Admission | Error): void {
    this.agent.pendingAuth.get(ticket)?.(result)
    this.agent.pendingAuth.delete(ticket)
  }

  unsentAt(): string | undefined {
    return this.agent.endpoints.unsentAt()
  }

  whenSent(linger: number): Promise<void> {
    return this.agent.endpoints.whenSent(linger)
  }

  whenRead(linger: number): Promise<void> {
    return this.agent.endpoints.whenRead(linger)
  }

  close(): void {
    const {endpoints, options} = this.agent
    endpoints.close()
    wipeSecrets(options)
  }

  abort(): void {
    this.agent.endpoints.abort()
  }

  whenClosed(): Promise<Loss> {
    return this.agent.endpoints.whenClosed()
  }

  unregister(): void {
    this.#onUnregistered()
  }

  sync(): void {
    this.agent.wakeWaiters()
  }

  fetchLatest(full: number[]): void {
    this.agent.wakeWaiters()
    for (const agentPipe of this.agent.agentPipes.values())
      if (!full.includes(agentPipe.id)) agentPipe.forwardInbox()
  }

  readFor(duration: number): Promise<void> {
    return readFor(duration)
  }

  exit(): void {
    runExitActions()
  }

  credit(pipe: number, credit: Credit): void {
    this.#agentPipe(pipe)?.credit(credit)
  }

  recall(pipe: number): Frames[] {
    let recalled: Frames[] = []
    this.#agentPipe(pipe)?.pipe.recall(messages => (recalled = messages))
    return recalled
  }

  sendCommand(connection: number, command: ExtensionCommand): void {
    this.agent.connections.get(connection)?.pipe.sendCommand(command)
  }

  retire(pipe: number, connection: number, reason: "drain" | "address gone"): void {
    if (reason === "drain") this.agent.connections.get(connection)?.pipe.retire(reason)
    else this.#attached(pipe)?.retire(reason)
  }

  hangUp(pipe: number, linger: number): void {
    this.#attached(pipe)?.hangUp(linger)
  }

  writeLast(pipe: number, frames: Frames): void {
    this.#agentPipe(pipe)?.write(frames, true)
  }

  displace(pipe: number): void {
    this.#attached(pipe)?.displace()
  }

  release(pipe: number): void {
    const quota = this.#agentPipe(pipe)?.pipe.quota
    quota?.release(quota.messages, quota.frames, quota.bytes)
    this.#threadState.pipes.delete(pipe)
  }

  reconnect(connection: number): void {
    this.agent.connections.get(connection)?.pipe.reconnect()
  }

  disconnect(connection: number, refusal: Error | undefined): void {
    this.agent.connections.get(connection)?.closable.close(refusal)
  }

  #agentPipe(pipe: number): AgentPipe | undefined {
    return this.#threadState.pipes.get(pipe)?.agentPipe
  }

  #attached(id: number): LinkedPipe | undefined {
    const pipe = this.#agentPipe(id)?.pipe
    return pipe?.attached ? pipe : undefined
  }
}
