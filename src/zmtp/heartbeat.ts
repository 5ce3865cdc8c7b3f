export interface HeartbeatSettings {
  /** The time between our PINGs. 0 sends none. */
  readonly interval: number
  /** How long after a PING the peer may stay silent. 0 is for ever. */
  readonly timeout: number
  /** The first PING does not wait for the interval. */
  readonly pingsAtOnce?: boolean
}

/** A deadline missed by this many ms means that our event loop was blocked. */
const STALL_THRESHOLD = 20

/** While we cannot see a peer's PINGs, as when reading is paused, we send a PONG this often anyway. */
export const UNSOLICITED_PONG_INTERVAL = 50

export type HeartbeatAction = "ping" | "pong" | "timeout"

/** Decides when to PING and when a peer is dead. The caller supplies the time and the timer. */
export class Heartbeat {
  readonly #settings: HeartbeatSettings
  #pingAt: number
  #pongAt = Infinity
  #deadAt = Infinity
  /** The length of the wait that ends at `#deadAt`. */
  #currentTimeout = 0
  #wasExtended = false
  #peerPings = false
  #isReadingPaused = false

  constructor(settings: HeartbeatSettings, now: number) {
    this.#settings = settings
    this.#pingAt =
      settings.interval > 0 ? now + (settings.pingsAtOnce ? 0 : settings.interval) : Infinity
  }

  /** The time at which {@link due} next returns an action. */
  get deadline(): number {
    return Math.min(this.#pingAt, this.#pongAt, this.#deadAt)
  }

  /** Call on any traffic from the peer, not just a PONG. */
  onActivity(): void {
    this.#deadAt = Infinity
    this.#wasExtended = false
  }

  onPing(timeToLive: number, now: number): void {
    this.#peerPings = true
    if (this.#isReadingPaused) this.setReadingPaused(true, now)
    else this.#armTimeout(timeToLive, now)
  }

  /** The timeout is suspended while back-pressure keeps us from reading. */
  setReadingPaused(isReadingPaused: boolean, now: number): void {
    this.#isReadingPaused = isReadingPaused
    this.#pongAt = isReadingPaused && this.#peerPings ? now + UNSOLICITED_PONG_INTERVAL : Infinity
    this.onActivity()
  }

  /** The next thing to do, if anything. Call it until it returns nothing. */
  due(now: number): HeartbeatAction | undefined {
    if (now >= this.#deadAt) {
      // The timeout expired while the event loop was blocked. It restarts only once, or an
      // overloaded process would never detect a dead peer.
      if (this.#wasExtended || now - this.#deadAt < STALL_THRESHOLD) return "timeout"
      this.#wasExtended = true
      this.#deadAt = now + this.#currentTimeout
    }
    if (now >= this.#pingAt) {
      this.#pingAt = now + this.#settings.interval
      if (!this.#isReadingPaused && !this.#wasExtended)
        this.#armTimeout(this.#settings.timeout, now)
      return "ping"
    }
    if (now >= this.#pongAt) {
      this.#pongAt = now + UNSOLICITED_PONG_INTERVAL
      return "pong"
    }
    return undefined
  }

  #armTimeout(timeout: number, now: number): void {
    if (timeout <= 0 || now + timeout >= this.#deadAt) return
    this.#deadAt = now + timeout
    this.#currentTimeout = timeout
  }
}
