/**
 * The life of a bind or a connect, as two tables. Most of what can go wrong with an endpoint is a
 * step taken twice, or after another that should have ruled it out: a retry after a close, a bind
 * that finishes after its unbind. So every step is put to these tables first, and one that they do
 * not list does nothing.
 */

/** What the program wants of the endpoint. */
type Phase = "open" | "lingering" | "closed"

/** The state of listening or dialling. A stopped endpoint may still have open connections. */
type Activity = "new" | "binding" | "listening" | "dialling" | "connected" | "waiting" | "stopped"

type Step = "close" | "finish" | "bind" | "listen" | "dial" | "connect" | "wait" | "stop"

type Table<State extends string> = Record<State, Partial<Record<Step, State>>>

const PHASES: Table<Phase> = {
  open: {close: "lingering"},
  lingering: {finish: "closed"},
  closed: {},
}

/** A lingering `connect` goes on dialling for as long as it has something to deliver. */
const ACTIVITIES: Table<Activity> = {
  new: {bind: "binding", dial: "dialling", stop: "stopped"},
  binding: {listen: "listening", stop: "stopped"},
  listening: {stop: "stopped"},
  dialling: {connect: "connected", wait: "waiting", dial: "dialling", stop: "stopped"},
  connected: {wait: "waiting", stop: "stopped"},
  waiting: {dial: "dialling", stop: "stopped"},
  stopped: {},
}

export class Lifecycle {
  #phase: Phase = "open"
  #activity: Activity = "new"

  get phase(): Phase {
    return this.#phase
  }

  get activity(): Activity {
    return this.#activity
  }

  /** Returns whether the step was allowed, and so whether the caller should do its work. */
  take(step: Step): boolean {
    const phase = PHASES[this.#phase][step]
    const activity = ACTIVITIES[this.#activity][step]
    if (phase === "closed" && this.#activity !== "stopped") return false
    this.#phase = phase ?? this.#phase
    this.#activity = activity ?? this.#activity
    return (phase ?? activity) !== undefined
  }
}
