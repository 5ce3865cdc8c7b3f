/** Peers on the simulated network whose every byte the test chooses. */
import {assert} from "chai"
import {once} from "node:events"
import {bytes, greeting, ready} from "../support/wire.js"
import type {Simulation} from "./simulate.js"

/** A network with no delay, on which all the time that passes is the library's own. */
export const INSTANT = {delay: [0, 0] as [number, number]}

/** Compares times to the millisecond. Less than that goes on looks at the clock. */
export function assertTimes(actual: number[], expected: number[]) {
  assert.deepEqual(actual.map(Math.round), expected)
}

/** Dials, writes `opening`, and records all that comes back. Times count from the connection. */
export async function rawPeer({network, now}: Simulation, socket, opening = bytes()) {
  const stream = await network.connect(socket.lastEndpoint)
  const start = now()
  const frames: Array<{at: number; flags: number; body: Buffer}> = []
  let received = bytes()
  let parsed = greeting().length
  stream.on("data", chunk => {
    received = bytes(received, chunk)
    // Short frames only.
    for (let end; (end = parsed + 2 + received[parsed + 1]) <= received.length; parsed = end)
      frames.push({
        at: now() - start,
        flags: received[parsed],
        body: received.subarray(parsed + 2, end),
      })
  })
  stream.write(opening)
  return {
    write: data => void stream.write(data),
    stopReading: () => void stream.pause(),
    end: () => void stream.end(),
    otherEnd: (stream as any).other,
    /** Those after READY. */
    frames: () => frames.slice(1),
    /** When the other side closed. */
    closedAt: once(stream, "end").then(() => now() - start),
  }
}

/** The same, with a NULL handshake. */
export function joinedPeer(simulation, socket, type, {minor = 1, properties = {}} = {}) {
  return rawPeer(simulation, socket, bytes(greeting("NULL", minor), ready(type, properties)))
}
