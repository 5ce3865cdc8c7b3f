/** Each peer's part in a drain, as a table. A step that it does not list does nothing. */

export type PeerState =
  /** It has the extension, and is about to be asked. A Dealer stays here until it has answered our calls. */
  | "unasked"
  /** It has been sent DRAIN. */
  | "asked"
  /** It lacks the extension, and is served until it pauses. */
  | "unaskable"
  /** It will send no more work. */
  | "done"

export type PeerStep = "ask" | "confirm" | "hang up" | "leave"

const STATES: Record<PeerState, Partial<Record<PeerStep, PeerState>>> = {
  unasked: {ask: "asked", leave: "done"},
  asked: {confirm: "done", leave: "done"},
  unaskable: {"hang up": "done", leave: "done"},
  done: {},
}

export function nextState(state: PeerState, step: PeerStep): PeerState | undefined {
  return STATES[state][step]
}
