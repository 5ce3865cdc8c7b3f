import {assert} from "chai"
import fc from "fast-check"
import {Pull, Push} from "../../src/index.js"
import {cleanUp} from "../support/cleanup.js"
import {runs} from "../support/fuzz.js"
import {bound, connected, SECURITY, until} from "../support/sockets.js"

const ACTIONS = [
  "send",
  "send",
  "send",
  "receive",
  "receive",
  "abort",
  "connect",
  "disconnect",
  "close",
  "kick",
  "turn",
  "turn",
]
const step = fc.tuple(fc.constantFrom(...ACTIONS), fc.nat(40))

/** Each message names its connection and its serial number in every one of its frames. */
async function play(transport, [asServer, asClient], steps) {
  const pull = await bound(Pull, {...asServer, receiveHighWaterMark: 3}, transport)
  const endpoint = pull.lastEndpoint
  const create = () =>
    connected(Push, endpoint, {...asClient, sendHighWaterMark: 3, reconnectInterval: 1})
  const pushes = [create()]
  const [sends, receives, aborts, received, accepted] = [[], [], [], [], new Set()]
  let [serial, isConnected, kicked] = [0, true, false]

  const abortable = () => aborts[aborts.push(new AbortController()) - 1]
  const record = ({frames, peer}) =>
    received.push({texts: frames.map(frame => String(frame).trim()), peer})

  for (const [action, number] of steps) {
    const push = pushes.at(-1)
    if (action === "send") {
      const count = 1 + (number % 3)
      const text = `${serial++}/${count}`
      const frames = Array(count).fill(text.padEnd(number * 500))
      sends.push(
        push.send(frames, abortable()).then(
          () => accepted.add(text),
          () => undefined,
        ),
      )
    } else if (action === "receive")
      receives.push(pull.receiveFrom(abortable()).then(record, () => undefined))
    else if (action === "abort") aborts.at(-1 - (number % 4))?.abort()
    else if (action === "turn")
      for (let i = 0; i <= number % 8; i++) await new Promise(setImmediate)
    else if (action === "kick")
      kicked = pull.peers.map(peer => peer.disconnect()).length > 0 || kicked
    else if (action === "close") {
      push.close()
      pushes.push(create())
      isConnected = true
    } else if (isConnected !== (action === "connect")) {
      push[action](endpoint)
      isConnected = !isConnected
    }
  }

  const draining = (async () => {
    while (!pull.closed) await pull.receiveFrom().then(record, () => undefined)
  })()
  // A send that has been accepted may resolve only in the next turn, and counts from then on.
  const shutDown = push => push.shutdown().catch(error => assert.isTrue(kicked, error.cause))
  await Promise.all([...pushes.map(shutDown), ...sends])
  if (!kicked) await until(() => pull.stats.received >= accepted.size)
  pull.close()
  await Promise.all([draining, ...receives])

  const lastFrom = new Map()
  for (const {texts, peer} of received) {
    const [number, count] = texts[0].split("/").map(Number)
    assert.deepEqual(texts, Array(count).fill(texts[0]), "a partial message")
    assert.isTrue(accepted.delete(texts[0]), "a duplicate, or a message whose send failed")
    assert.isAbove(number, lastFrom.get(peer) ?? -1, "out of order")
    lastFrom.set(peer, number)
  }
  if (!kicked) assert.isEmpty([...accepted], "lost")
}

describe("any sequence of calls", () => {
  for (const [transport, mechanism] of [
    ["tcp", "NULL"],
    ["ipc", "CURVE"],
    ["inproc", "NULL"],
  ]) {
    it(`keeps order, with no loss, duplicate or partial message: ${transport}, ${mechanism}`, async () => {
      const property = fc.asyncProperty(fc.array(step, {size: "large", maxLength: 60}), steps =>
        play(transport, SECURITY[mechanism], steps).finally(cleanUp),
      )
      await fc.assert(property, {...runs(60), timeout: 10_000, endOnFailure: true})
    })
  }
})
