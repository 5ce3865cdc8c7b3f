import {assert} from "chai"
import {Publisher, Pull, Push, Subscriber} from "../../../src/index.js"
import {theirs} from "../../../interop/support/libraries.js"
import {startProgram} from "../../support/child.js"
import {MockPeer} from "../../support/mock-peer.js"
import {
  assertCode,
  bound,
  connected,
  freshEndpoint,
  numbers,
  open,
  receiveText,
  until,
} from "../../support/sockets.js"
import {block} from "../../support/threads.js"
import {command} from "../../support/wire.js"

const conflate = "topic"

async function receiveAll(socket, count) {
  const all = []
  while (all.length < count) all.push((await receiveText(socket)).join("="))
  return all
}

describe('conflate: "topic"', () => {
  for (const side of ["receiver", "sender"]) {
    it(`keeps the newest whole message of each first frame, in the order in which they first waited: inproc, ${side}`, async () => {
      const pull = await bound(Pull, side === "receiver" ? {conflate} : {}, "inproc")
      const push = connected(Push, pull, side === "sender" ? {conflate} : {})
      for (const message of [
        ["b", 1],
        ["a", 1],
        ["ab", 1],
        ["b", 2, "more"],
        ["", 1],
        ["a", 2],
      ])
        await push.send(message)
      assert.deepEqual(await receiveAll(pull, 1), ["b=2=more"])
      for (const message of [
        ["b", 3],
        ["ab", 2],
      ])
        await push.send(message)
      assert.deepEqual(await receiveAll(pull, 4), ["a=2", "ab=2", "=1", "b=3"])
      assert.include(pull.stats, {dropped: 3})
      assert.isFalse(pull.readable)
    })
  }

  it("gives a busy subscriber the newest from libzmq, with as many topics as its mark", async () => {
    const child = startProgram(
      `const publisher = new zmq.XPublisher({sendHighWaterMark: 0}); await publisher.bind("tcp://127.0.0.1:*")
      console.log(publisher.lastEndpoint); await publisher.receive()
      for (let round = 0; round < 20; round++) for (let i = 0; i < 50; i++) await publisher.send([String(i), String(round)])
      await publisher.receive()`,
      require.resolve("zeromq"),
    )
    const subscriber = connected(Subscriber, await child.line(), {
      conflate,
      receiveHighWaterMark: 50,
    })
    subscriber.subscribe()
    await until(() => (block(5), subscriber.stats.dropped === 950))
    assert.deepEqual(
      await receiveAll(subscriber, 50),
      numbers(50).map(topic => `${topic}=19`),
    )
  })

  it("bounds the topics that wait to be sent, and still replaces those", async () => {
    const endpoint = freshEndpoint("ipc")
    const push = connected(Push, endpoint, {conflate, sendHighWaterMark: 3, sendTimeout: 0})
    for (const round of numbers(20)) for (const topic of "abc") await push.send([topic, round])
    await assertCode(push.send(["d", "no room"]), "EAGAIN")
    const pull = open(theirs.Pull)
    await pull.bind(endpoint)
    assert.deepEqual(await receiveAll(pull, 3), ["a=19", "b=19", "c=19"])
    assert.include(push.stats, {sent: 60, dropped: 57})
  })

  it("bounds the topics that wait to be read, and loses none", async () => {
    const pull = await bound(Pull, {conflate, receiveHighWaterMark: 5}, "inproc")
    const push = connected(Push, pull, {sendHighWaterMark: 5, sendTimeout: 0})
    let count = 0
    while (
      await push.send(count).then(
        () => true,
        () => false,
      )
    )
      count++
    assert.equal(count, 11)
    assert.deepEqual(await receiveAll(pull, count), numbers(count))
  })

  it("lets a Publisher's slow subscriber end with the newest of each", async () => {
    const publisher = await bound(Publisher, {conflate, sendHighWaterMark: 2}, "tcp")
    const peer = await MockPeer.join(publisher, "SUB")
    peer.write(command("SUBSCRIBE"))
    await publisher.waitForSubscriber("")
    const body = Buffer.alloc(200_000)
    while (publisher.stats.dropped < 10)
      for (const topic of "ab") await publisher.send([topic, body])
    for (const topic of "ab") await publisher.send([topic, "newest"])
    for (let seen = 0; seen < 2;)
      seen += Number(String((await peer.readFrame()).body.subarray(0, 6)) === "newest")
  })

  it("takes no other word", () => {
    assert.throws(() => open(Pull, {conflate: "topics"}), TypeError)
  })
})
