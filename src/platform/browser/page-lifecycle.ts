/**
 * Whether the user is on this page. A browser may keep a page that was left in its back/forward
 * cache, frozen, with its WebSockets open. Their peers would go on counting it as one of theirs.
 *
 *     shown ── pagehide ──▶ leaving ── the next turn, or freeze ──▶ away ── pageshow ──▶ shown
 *
 * `leaving` lets the program's own `pagehide` listeners send. A worker gets none of these events.
 */
import {nextTurn} from "../node/clock.js"

type State = "shown" | "leaving" | "away"

/** Missing where a server imports this build to render a page. */
declare const addEventListener:
  ((type: string, listener: () => void, capture: boolean) => void) | undefined

const listeners: Record<State, Set<() => void>> = {
  shown: new Set(),
  leaving: new Set(),
  away: new Set(),
}
let state: State = "shown"

export function isPageShown(): boolean {
  return state === "shown"
}

/** Calls `listener` each time the page enters this state. Returns a function that stops that. */
export function onPageState(entered: State, listener: () => void): () => void {
  listeners[entered].add(listener)
  return () => void listeners[entered].delete(listener)
}

function enter(next: State): void {
  state = next
  for (const listener of listeners[next]) listener()
}

function onPageHide(): void {
  if (state !== "shown") return
  enter("leaving")
  nextTurn(finishLeaving)
}

function finishLeaving(): void {
  if (state === "leaving") enter("away")
}

function onPageShow(): void {
  if (state !== "shown") enter("shown")
}

// At load, since the first `connect` may come after `pagehide`. Only capturing sees `freeze` from here.
if (typeof addEventListener === "function") {
  addEventListener("pagehide", onPageHide, true)
  addEventListener("freeze", finishLeaving, true)
  addEventListener("pageshow", onPageShow, true)
}
