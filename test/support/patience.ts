/** For tests of time limits, which have to pass however slow or stalled the machine is. */

/**
 * Sends `messageFor(0)`, `messageFor(1)` and so on until back-pressure stops it, and returns how many
 * went. One long timeout could be spent in a stall, so it takes many short ones in a row.
 */
export async function sendUntilHeldBack(socket, messageFor: (count: number) => unknown) {
  const {sendTimeout} = socket
  socket.sendTimeout = 4
  let count = 0
  for (let refusals = 0; refusals < 20;) {
    try {
      await socket.send(messageFor(count))
      count++
      refusals = 0
    } catch (error) {
      if (error.code !== "EAGAIN") throw error
      refusals++
      // This waits for the I/O thread, if there is one, so that it has had its turn too.
      void socket.stats
    }
  }
  socket.sendTimeout = sendTimeout
  return count
}

/** For a socket on a held clock. */
export const HELD_BEAT = {heartbeatInterval: 100, heartbeatTimeout: 500}
/** For a socket on a clock that cannot be held: many PINGs, and a timeout that outlasts the test. */
export const PATIENT_BEAT = {heartbeatInterval: 10, heartbeatTimeout: 600_000}

/**
 * Takes a held clock through three timeouts of `HELD_BEAT`, one PING at a time. After each it waits
 * for `nextAnswer()`, however long that takes.
 */
export async function outlastHeartbeats(advance, nextAnswer: () => Promise<unknown>) {
  const {heartbeatInterval, heartbeatTimeout} = HELD_BEAT
  for (let time = 0; time < 3 * heartbeatTimeout; time += heartbeatInterval)
    await Promise.all([nextAnswer(), advance(heartbeatInterval + 1)])
}
