import {type Duty, Heartbeat, type HeartbeatSettings} from "../../zmtp/heartbeat.js"

/** Runs a {@link Heartbeat} on a real timer. */
export class Pulse {
  readonly #heartbeat: Heartbeat
  readonly #perform: (duty: Duty) => void
  #timer: NodeJS.Timeout | undefined
  #armedFor = Infinity
  #stopped = false

  constructor(settings: HeartbeatSettings, perform: (duty: Duty) => void) {
    this.#heartbeat = new Heartbeat(settings, performance.now())
    this.#perform = perform
  }

  start(): void {
    this.#tick()
  }

  heard(): void {
    this.#heartbeat.heard()
  }

  pinged(timeToLive: number): void {
    this.#heartbeat.pinged(timeToLive, performance.now())
    this.#arm()
  }

  setDeaf(deaf: boolean): void {
    this.#heartbeat.setDeaf(deaf, performance.now())
    this.#arm()
  }

  stop(): void {
    this.#stopped = true
    clearTimeout(this.#timer)
  }

  #tick(): void {
    const now = performance.now()
    for (let duty; !this.#stopped && (duty = this.#heartbeat.due(now));) this.#perform(duty)
    this.#arm()
  }

  /** A deadline that moves away leaves the timer alone: it fires early, and is set again. */
  #arm(): void {
    const {deadline} = this.#heartbeat
    if (this.#stopped || deadline >= this.#armedFor) return
    clearTimeout(this.#timer)
    this.#armedFor = deadline
    const delay = Math.max(1, Math.ceil(deadline - performance.now()))
    this.#timer = setTimeout(this.#onTimer, delay).unref()
  }

  /** Timers run before the event loop reads, so what has already arrived gets its turn first. */
  readonly #onTimer = (): void => {
    setImmediate(() => {
      this.#armedFor = Infinity
      this.#tick()
    })
  }
}
