import {now, type Timer} from "../../platform/node/clock.js"
import {thisThread} from "../../platform/deadline.js"
import {type HeartbeatAction, Heartbeat, type HeartbeatSettings} from "../../zmtp/heartbeat.js"

/** Runs a {@link Heartbeat} on a real timer. */
export class HeartbeatTimer {
  readonly #heartbeat: Heartbeat
  readonly #perform: (action: HeartbeatAction) => void
  #timer: Timer | undefined
  #armedFor = Infinity
  #stopped = false

  constructor(settings: HeartbeatSettings, perform: (action: HeartbeatAction) => void) {
    this.#heartbeat = new Heartbeat(settings, now())
    this.#perform = perform
  }

  start(): void {
    this.#tick()
  }

  onActivity(): void {
    this.#heartbeat.onActivity()
  }

  onPing(timeToLive: number): void {
    this.#heartbeat.onPing(timeToLive, now())
    this.#arm()
  }

  setReadingPaused(isReadingPaused: boolean): void {
    this.#heartbeat.setReadingPaused(isReadingPaused, now())
    this.#arm()
  }

  stop(): void {
    this.#stopped = true
    this.#timer?.cancel()
  }

  #tick(): void {
    const time = now()
    for (let action; !this.#stopped && (action = this.#heartbeat.due(time));) this.#perform(action)
    this.#arm()
  }

  /** If the deadline moves later, the timer is left alone: it fires early, and is set again. */
  #arm(): void {
    const {deadline} = this.#heartbeat
    if (this.#stopped || deadline >= this.#armedFor) return
    this.#timer?.cancel()
    this.#armedFor = deadline
    const delay = Math.max(1, Math.ceil(deadline - now()))
    this.#timer = thisThread.timeout(delay, () => {
      this.#armedFor = Infinity
      this.#tick()
    })
  }
}
