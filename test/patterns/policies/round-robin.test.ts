import {assert} from "chai"
import {RoundRobin} from "../../../src/patterns/policies/round-robin.js"

describe("a round robin", () => {
  it("skips to the cheapest pipe that has room, and of equals to the first", () => {
    const pipes = [3, 1, 2, 2, 4].map(price => ({price, isEligible: true, hasRoom: price > 1}))
    const turns = new RoundRobin()
    for (const pipe of pipes) turns.add(pipe as any)
    turns.skipTo((pipe: any) => pipe.price)
    assert.equal(turns.take(), pipes[2] as any)
  })
})
