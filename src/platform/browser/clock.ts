import {Ring} from "../../util/ring.js"

export const LONGEST_DELAY = 2 ** 31 - 1

export function now(): number {
  return performance.now()
}

export function after(delay: number, call: () => void): {cancel(): void} {
  const timer = setTimeout(call, Math.min(delay, LONGEST_DELAY))
  return {
    cancel() {
      clearTimeout(timer)
    },
  }
}

export function every(interval: number, call: () => void): {cancel(): void} {
  const timer = setInterval(call, interval)
  return {
    cancel() {
      clearInterval(timer)
    },
  }
}

export function inMicrotask(call: () => void): void {
  queueMicrotask(call)
}

const due = new Ring<() => void>()
let channel: InstanceType<typeof MessageChannel> | undefined

/** A message to ourselves, because a timer would wait 4 ms, and a second in a hidden tab. */
export function nextTurn(call: () => void): void {
  if (channel === undefined) {
    channel = new MessageChannel()
    Object.assign(channel.port1, {onmessage: () => due.shift()?.()})
  }
  due.push(call)
  channel.port2.postMessage(null)
}

/**
 * Runs `task`, which is the whole of an event's handler, and then what was waiting for this turn.
 * Firefox dispatches a backlog of WebSocket messages before any message to ourselves.
 */
export function asTurn(task: () => void): void {
  let waiting = due.length
  task()
  while (waiting-- > 0) due.shift()?.()
}

/** A page has nothing between its microtasks and its next task. */
export const atEndOfTick = nextTurn
