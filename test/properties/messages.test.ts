import {assert} from "chai"
import {histories, type History} from "../simulator/history.js"

/** One sender's numbered messages go to workers that are restarted, over a network that fails. */
async function playMessages(history: History) {
  const {chance, oneOf, isGentle, simulation} = history
  const {open, sleep, network} = simulation
  const [senderType, workerType] = oneOf([
    ["Push", "Pull"],
    ["Push", "Pull"],
    ["Dealer", "Dealer"],
    ["Router", "Dealer"],
  ])
  const [isBound, count] = [chance(0.4), oneOf([1, 1, 2, 3])]
  const endpoints = Array.from({length: count}, (_, i) => `sim://${isBound ? "sender" : i}`)
  const sender = open(senderType, {sendHighWaterMark: oneOf([2, 10, 1000]), immediate: chance(0.2)})
  if (isBound) await sender.bind(endpoints[0])
  else for (const endpoint of endpoints) sender.connect(endpoint)

  /** What has come on each connection that there has ever been, in order. */
  const byConnection = new Map<object, number[]>()
  const leaving = new Set()
  let sent = 0

  async function startWorker(endpoint) {
    const worker = open(workerType, {receiveHighWaterMark: oneOf([1, 5, 1000])})
    if (isBound) worker.connect(endpoint)
    else await worker.bind(endpoint)
    const duration = oneOf([0, 1, 5])
    void worker.consume(([label], {peer}) => {
      byConnection.set(peer, [
        ...(byConnection.get(peer) ?? []),
        Number(String(label).slice(1, -1)),
      ])
      return duration > 0 ? sleep(duration) : undefined
    })
    return worker
  }
  const workers = await Promise.all(endpoints.map(startWorker))

  /** A Router chooses for itself, and at times pays no heed to a drain. */
  function send() {
    const message = [`<${sent}>`, Buffer.alloc(oneOf([0, 0, 0, 500, 5000, 30_000]))]
    if (senderType === "Router") {
      const peer = oneOf(sender.peers.filter(({draining}) => !draining || chance(0.5)))
      if (peer === undefined) return
      message.unshift(peer.routingId)
    }
    sent++
    return sender.send(message)
  }

  async function restart(index, stop) {
    const worker = workers[index]
    if (leaving.has(worker)) return
    leaving.add(worker)
    history.waitFor(stop(worker))
    await sleep(oneOf([1, 50, 500]))
    workers[index] = await startWorker(endpoints[index])
  }

  const someWorker = () => oneOf([...workers.keys()])
  const burst = () => Promise.all(Array.from({length: 8}, send))
  const drainWorker = () => restart(someWorker(), worker => history.drain(worker))
  const crashWorker = (index = someWorker()) =>
    restart(index, worker => history.crash(worker, [endpoints[index]]))

  await history.play([
    ...[send, send, burst, drainWorker],
    ...(isGentle ? [] : [crashWorker]),
    ...history.troubles(endpoints),
  ])
  if (isBound) await sender.waitForPeers()
  await history.drain(sender)
  await sleep(10_000)

  const deliveries = [...byConnection.values()]
  const delivered = new Set(deliveries.flat())
  assert.equal(delivered.size, deliveries.flat().length, "a message was delivered twice")
  // A message that moves goes behind what its new peer has already been given.
  if (count === 1 || leaving.size === 0)
    for (const received of deliveries)
      assert.deepEqual(
        received,
        received.toSorted((a, b) => a - b),
        "the order has changed",
      )

  const missing = Array.from({length: sent}, (_, i) => i).filter(i => !delivered.has(i))
  const dropped = simulation.sockets.reduce((sum, {stats}) => sum + stats.dropped, 0)
  const {writtenToCut} = network
  const unexplained = missing.filter(i => !writtenToCut.includes(`<${i}>`))
  assert.isAtMost(unexplained.length, dropped, `these vanished uncounted: ${unexplained}`)
  if (isGentle)
    assert.equal(
      missing.length,
      senderType === "Router" ? sender.stats.dropped : 0,
      `lost: ${missing}`,
    )
}

describe("any history of messages, restarts and troubles", () => {
  it(
    "delivers each once and in order, or accounts for it, and loses none to a drain",
    histories(150, playMessages),
  )
})
