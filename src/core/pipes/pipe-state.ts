/** The life of a pipe, as a table. A step that it does not list does nothing. */

export type PipeState =
  /** No connection, and nothing should wait for one: it is brand new, or about to be detached. */
  | "down"
  /** A `connect` with no connection. As in libzmq, it gets its share of the messages. */
  | "offline"
  /** The same, but its peer may never come. Messages wait for whichever peer comes first. */
  | "standby"
  | "active"
  /** Connected, but its peer is draining or its address has gone. It gets no new work. */
  | "retiring"
  /** The socket no longer sends or receives through it. What is unread stays readable. */
  | "detached"
  /** What is queued is being sent, and then the connection ends. */
  | "lingering"

export type PipeStep = "connect" | "redial" | "stand by" | "lose" | "retire" | "detach" | "finish"

const DISCONNECTED = {redial: "offline", "stand by": "standby", lose: "down"} as const

const STATES: Record<PipeState, Partial<Record<PipeStep, PipeState>>> = {
  down: {connect: "active", detach: "detached"},
  offline: {connect: "active", retire: "down", detach: "detached"},
  standby: {connect: "active", retire: "down", detach: "detached"},
  active: {...DISCONNECTED, retire: "retiring", detach: "detached"},
  retiring: {...DISCONNECTED, detach: "detached"},
  detached: {finish: "lingering"},
  lingering: {},
}

export function nextState(state: PipeState, step: PipeStep): PipeState | undefined {
  return STATES[state][step]
}
