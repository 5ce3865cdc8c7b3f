import {assert} from "chai"
import {Publisher, Subscriber} from "../../../../src/index.js"
import {bound, connected, numbers, receiveMany} from "../../../support/sockets.js"

describe("a message that is queued for a subscriber", () => {
  it("stays as it was when the sender reuses its buffer", async () => {
    const publisher = await bound(Publisher, {}, "inproc")
    const subscriber = connected(Subscriber, publisher, {receiveHighWaterMark: 1})
    subscriber.subscribe()
    const buffer = Buffer.alloc(1)
    for (const number of numbers(5)) await publisher.send(buffer.fill(number))
    assert.deepEqual(await receiveMany(subscriber, 5), numbers(5))
  })
})
