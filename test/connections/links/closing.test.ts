import {assert} from "chai"
import {Dealer, Pull, Push} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {
  assertCode,
  bound,
  connected,
  numbers,
  receiveMany,
  receiveText,
  SECURITY,
  until,
} from "../../support/sockets.js"
import {numbered, fill, receiveNumbered} from "../../support/back-pressure.js"

describe("closing", () => {
  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const senderBinds of [true, false]) {
      it(`delivers what was accepted to a peer that keeps talking: ${mechanism}, sender ${senderBinds ? "binds" : "connects"}`, async () => {
        const options = {receiveHighWaterMark: 5, sendHighWaterMark: 0}
        const binder = await bound(Dealer, {...asServer, ...options})
        const dialer = connected(Dealer, binder, {...asClient, ...options})
        const [sender, receiver] = senderBinds ? [binder, dialer] : [dialer, binder]
        for (const number of numbers(1000)) await sender.send(numbered(number, 10_000))
        const closed = sender.shutdown()
        receiver.sendTimeout = 0
        for (const number of numbers(1000)) {
          assert.equal((await receiveText(receiver))[0].trim(), number)
          await receiver.send(Buffer.alloc(2000)).catch(() => undefined)
        }
        await closed
      })
    }

  it("delivers from a process that then exits", async () => {
    const pull = await bound(Pull, {
      heartbeatInterval: 10,
      heartbeatTimeout: 0,
      receiveHighWaterMark: 5,
    })
    const child = startProgram(`
      const push = new zmq.Push({sendHighWaterMark: 0}); push.connect("${pull.lastEndpoint}")
      for (let i = 0; i < 2000; i++) await push.send([Buffer.alloc(10000), i])
      push.close()`)
    assert.deepEqual(await receiveMany(pull, 2000), numbers(2000))
    assert.equal((await child.done).code, 0)
  })

  it("writes the last batch when the program calls process.exit", async () => {
    const pull = await bound(Pull)
    startProgram(`
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}"); await push.waitForPeers()
      for (let i = 0; i < 3; i++) await push.send(i)
      process.exit()`)
    assert.deepEqual(await receiveMany(pull, 3), numbers(3))
  })

  it("counts what linger cuts off, with all of an unfinished write", async () => {
    const pull = await bound(Pull, {receiveHighWaterMark: 5}, "ipc")
    const push = connected(Push, pull, {sendHighWaterMark: 50, linger: 20})
    await push.waitForPeers()
    const count = await fill(push, 1000)
    const {cause} = await assertCode(push.shutdown(), "EAGAIN")
    const {dropped} = push.stats
    assert.equal(cause.message, `${dropped} unsent messages were dropped`)
    assert.isAtLeast(dropped, 50)
    await receiveNumbered(pull, count - dropped)
    void pull.consume(() => undefined)
    await until(() => pull.peers.length === 0 && !pull.readable)
    assert.isAtMost(pull.stats.received, count - 50)
  })
})
