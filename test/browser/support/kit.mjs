/** What a test's function is handed in the page. */
export * as zmq from "purezmq/browser"

/** For what has to last from one function to the next. */
export const kept = {}

export function connected(Type, endpoint, options = {}) {
  const socket = new Type({reconnectInterval: 10, ...options})
  socket.connect(endpoint)
  return socket
}

export function nextEvent(socket, type) {
  return new Promise(resolve => socket.events.on(type, resolve))
}

export async function receiveText(socket) {
  return (await socket.receive()).map(String)
}

/** An error would lose these on its way out of the page. */
export function described({code, status, message, cause}) {
  return {code, status, message, cause: cause?.message}
}

export async function failureOf(action) {
  try {
    await action()
  } catch (error) {
    return described(error)
  }
  throw new Error("expected a failure")
}

/** Calls `listener` with each WebSocket that is made from now on. */
export function onWebSocket(listener) {
  globalThis.WebSocket = class extends WebSocket {
    constructor(url, protocols) {
      listener(super(url, protocols))
    }
  }
}

/** Stops the page's clock and its timeouts. Returns a function that moves them on by so many ms. */
export function holdClock() {
  let now = Math.ceil(performance.now())
  const timers = new Set()
  performance.now = () => now
  globalThis.clearTimeout = timer => timers.delete(timer)
  globalThis.setTimeout = (call, delay) => {
    const timer = {call, at: now + delay}
    timers.add(timer)
    return timer
  }
  return ms => {
    now += ms
    for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.call()
  }
}
