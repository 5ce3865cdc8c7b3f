import {Ring} from "../util/ring.js"
import type {ServiceCommand} from "../zmtp/extension.js"
import type {Link} from "./link.js"

/** The extension's commands that wait for one connection to take them. */
export class CommandQueue {
  readonly #link: Link
  readonly #commands = new Ring<ServiceCommand>()
  /** How many queued messages have to leave before DRAINED, while that is due. */
  #beforeDrained: number | undefined

  constructor(link: Link) {
    this.#link = link
  }

  get length(): number {
    return this.#commands.length
  }

  send(command: ServiceCommand): void {
    this.#commands.push(command)
    this.flush()
  }

  sendDrainedAfter(queued: number): void {
    this.#beforeDrained = queued
    this.onDequeued(0, queued)
  }

  /** Call when `sent` messages have gone from the queue to the connection, and `queued` are left. */
  onDequeued(sent: number, queued: number): void {
    if (this.#beforeDrained === undefined) return
    this.#beforeDrained = Math.min(this.#beforeDrained - sent, queued)
    if (this.#beforeDrained > 0) return
    this.#beforeDrained = undefined
    this.send({name: "DRAINED"})
  }

  flush(): void {
    const link = this.#link
    while (this.#commands.length > 0 && (link.lossless || !link.congested)) {
      const command = this.#commands.shift() as ServiceCommand
      link.sendServiceCommand?.(command)
    }
  }
}
