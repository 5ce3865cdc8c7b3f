import type {Admission} from "../../mechanisms/authenticators.js"
import type {OptionName, Options} from "../../options/table.js"
import type {LinkedPipe} from "../../pipes/linked-pipe.js"
import type {Traits} from "../../pipes/traits.js"
import {runExitActions} from "../../runtime/exit.js"
import type {ZapScope} from "../../transports/inproc.js"
import {fromBinaryString, wipe} from "../../util/bytes.js"
import {MAX_SUBSCRIPTION_BYTES} from "../../zmtp/limits.js"
import type {Load, Orders} from "../protocol.js"
import type {AgentPipe} from "./agent-pipe.js"
import {Agent, type ThreadState} from "./agent.js"

/** What a type that reads nothing still has to hold for a blocked socket: its subscriptions. */
const MAX_BYTES_UNREAD_BY_DESIGN = 2 * MAX_SUBSCRIPTION_BYTES

/** Carries out one socket's orders on the I/O thread. */
export class OrderHandler implements Orders {
  agent!: Agent
  readonly #id: number
  readonly #threadState: ThreadState
  readonly #onDismissed: () => void

  constructor(id: number, threadState: ThreadState, onDismissed: () => void) {
    this.#onDismissed = onDismissed
    this.#id = id
    this.#threadState = threadState
  }

  open(traits: Traits, options: Options, zap: ZapScope, topics: string[]): void {
    this.agent = new Agent(this.#id, this.#threadState, traits, options, zap)
    this.setOption("maxPeerMemory", options.maxPeerMemory)
    for (const topic of topics) this.announce(true, fromBinaryString(topic), true)
  }

  setOption(name: OptionName, value: unknown): void {
    const {options, traits, ends} = this.agent
    if (name === "curveSecretKey" || name === "plainPassword") wipe(options[name])
    if (name === "maxPeerMemory" && value === -1 && !traits.receives)
      value = MAX_BYTES_UNREAD_BY_DESIGN
    Object.assign(options, {[name]: value})
    if (name === "sendHighWaterMark") for (const pipe of ends.keys()) this.agent.onRoom(pipe)
    if (name === "receiveHighWaterMark") for (const pipe of ends.keys()) pipe.quota.release(0, 0, 0)
  }

  setOrphanedBytes(bytes: number): void {
    this.agent.orphanedBytesAtHome = bytes
  }

  bind(name: string): Promise<void> {
    return this.agent.endpoints.bind(name)
  }

  connect(name: string, routingId: Buffer | undefined): void {
    this.agent.endpoints.connect(name, routingId)
  }

  remove(name: string): void {
    this.agent.endpoints.remove(name)
  }

  announce(wanted: boolean, topic: Uint8Array, isChange: boolean): void {
    if (wanted) this.agent.wanted.getOrCreate(topic, text => text)
    else this.agent.wanted.delete(topic)
    this.agent.endpoints.announce(wanted, topic, isChange)
  }

  reauthenticate(): void {
    this.agent.endpoints.reauthenticate()
  }

  verdict(ticket: number, verdict: Admission | Error): void {
    this.agent.verdicts.get(ticket)?.(verdict)
    this.agent.verdicts.delete(ticket)
  }

  unsentAt(): string | undefined {
    return this.agent.endpoints.unsentAt()
  }

  whenSent(): Promise<void> {
    return this.agent.endpoints.whenSent()
  }

  close(): void {
    const {endpoints, options} = this.agent
    endpoints.close()
    wipe(options.curveSecretKey, options.plainPassword)
  }

  whenClosed(): Promise<void> {
    return this.agent.endpoints.whenClosed()
  }

  dismiss(): void {
    this.#onDismissed()
  }

  sync(): void {
    this.agent.settle()
  }

  fetchLatest(full: number[]): void {
    this.agent.settle()
    for (const end of this.agent.ends.values()) if (!full.includes(end.id)) end.handOver()
  }

  exit(): void {
    runExitActions()
  }

  credit(pipe: number, load: Load): void {
    this.#end(pipe)?.credit(load)
  }

  retract(pipe: number): number {
    return this.#end(pipe)?.pipe.retract() ?? 0
  }

  startAfresh(pipe: number, mayRedial: boolean): boolean {
    return this.#end(pipe)?.pipe.startAfresh(mayRedial) ?? false
  }

  hangUp(pipe: number, linger: number): void {
    this.#attached(pipe)?.hangUp(linger)
  }

  displace(pipe: number): void {
    this.#attached(pipe)?.displace()
  }

  release(pipe: number): void {
    const quota = this.#end(pipe)?.pipe.quota
    quota?.release(quota.messages, quota.frames, quota.bytes)
    this.#threadState.pipes.delete(pipe)
  }

  reconnect(connection: number): void {
    this.agent.connections.get(connection)?.pipe.reconnect()
  }

  disconnect(connection: number, refusal: Error | undefined): void {
    this.agent.connections.get(connection)?.closable.close(refusal)
  }

  #end(pipe: number): AgentPipe | undefined {
    return this.#threadState.pipes.get(pipe)?.end
  }

  #attached(id: number): LinkedPipe | undefined {
    const pipe = this.#end(id)?.pipe
    return pipe?.attached ? pipe : undefined
  }
}
