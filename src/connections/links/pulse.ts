import {after, nextTurn, now, type Timer} from "../../runtime/clock.js"
import {type Duty, Heartbeat, type HeartbeatSettings} from "../../zmtp/heartbeat.js"

/** Runs a {@link Heartbeat} on a real timer. */
export class Pulse {
  readonly #heartbeat: Heartbeat
  readonly #perform: (duty: Duty) => void
  #timer: Timer | undefined
  #armedFor = Infinity
  #stopped = false

  constructor(settings: HeartbeatSettings, perform: (duty: Duty) => void) {
    this.#heartbeat = new Heartbeat(settings, now())
    this.#perform = perform
  }

  start(): void {
    this.#tick()
  }

  heard(): void {
    this.#heartbeat.heard()
  }

  pinged(timeToLive: number): void {
    this.#heartbeat.pinged(timeToLive, now())
    this.#arm()
  }

  setDeaf(deaf: boolean): void {
    this.#heartbeat.setDeaf(deaf, now())
    this.#arm()
  }

  stop(): void {
    this.#stopped = true
    this.#timer?.cancel()
  }

  #tick(): void {
    const time = now()
    for (let duty; !this.#stopped && (duty = this.#heartbeat.due(time));) this.#perform(duty)
    this.#arm()
  }

  /** A deadline that moves away leaves the timer alone: it fires early, and is set again. */
  #arm(): void {
    const {deadline} = this.#heartbeat
    if (this.#stopped || deadline >= this.#armedFor) return
    this.#timer?.cancel()
    this.#armedFor = deadline
    const delay = Math.max(1, Math.ceil(deadline - now()))
    this.#timer = after(delay, this.#onTimer)
  }

  /** Timers run before the event loop reads, so what has already arrived gets its turn first. */
  readonly #onTimer = (): void => {
    nextTurn(() => {
      this.#armedFor = Infinity
      this.#tick()
    })
  }
}
