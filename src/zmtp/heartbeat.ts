export interface HeartbeatSettings {
  /** Between our PINGs. 0 sends none. */
  readonly interval: number
  /** How long after a PING the peer may stay silent. 0 is for ever. */
  readonly timeout: number
}

/** A deadline missed by this much says that we were stalled, which is no fault of the peer. */
const STALL = 20

/** While we are not reading, we cannot see a peer's PINGs. It gets a PONG this often instead. */
const REASSURANCE_INTERVAL = 50

export type HeartbeatAction = "ping" | "reassure" | "give up"

/** Decides when to PING and when a peer is dead. The caller supplies the time and the timer. */
export class Heartbeat {
  readonly #settings: HeartbeatSettings
  #pingAt: number
  #reassureAt = Infinity
  #deadAt = Infinity
  /** The length of the wait that ends at `#deadAt`. */
  #patience = 0
  #excused = false
  #peerPings = false
  #isReadingPaused = false

  /** The first PING is due at once, so that the peer learns early that we listen for it. */
  constructor(settings: HeartbeatSettings, now: number) {
    this.#settings = settings
    this.#pingAt = settings.interval > 0 ? now : Infinity
  }

  /** When {@link due} next has something to say. */
  get deadline(): number {
    return Math.min(this.#pingAt, this.#reassureAt, this.#deadAt)
  }

  /** Any sign of life counts, not just a PONG. */
  heard(): void {
    this.#deadAt = Infinity
    this.#excused = false
  }

  pinged(timeToLive: number, now: number): void {
    this.#peerPings = true
    if (this.#isReadingPaused) this.setReadingPaused(true, now)
    else this.#expectWithin(timeToLive, now)
  }

  /** Silence proves nothing while back-pressure keeps us from reading. */
  setReadingPaused(isReadingPaused: boolean, now: number): void {
    this.#isReadingPaused = isReadingPaused
    this.#reassureAt = isReadingPaused && this.#peerPings ? now + REASSURANCE_INTERVAL : Infinity
    this.heard()
  }

  /** The next thing to do, if anything. Call it until it returns nothing. */
  due(now: number): HeartbeatAction | undefined {
    if (now >= this.#deadAt) {
      // One more chance per silence, or an overloaded process would never find a peer dead.
      if (this.#excused || now - this.#deadAt < STALL) return "give up"
      this.#excused = true
      this.#deadAt = now + this.#patience
    }
    if (now >= this.#pingAt) {
      this.#pingAt = now + this.#settings.interval
      if (!this.#isReadingPaused && !this.#excused) this.#expectWithin(this.#settings.timeout, now)
      return "ping"
    }
    if (now >= this.#reassureAt) {
      this.#reassureAt = now + REASSURANCE_INTERVAL
      return "reassure"
    }
    return undefined
  }

  #expectWithin(patience: number, now: number): void {
    if (patience <= 0 || now + patience >= this.#deadAt) return
    this.#deadAt = now + patience
    this.#patience = patience
  }
}
