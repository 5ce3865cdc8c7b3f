import {assert} from "chai"
import fc from "fast-check"
import {TopicTree} from "../../src/util/topic-tree.js"
import {runs} from "../support/fuzz.js"

const topic = fc.string({unit: fc.constantFrom("a", "b", "\xff"), maxLength: 5})
const bytesOf = text => Buffer.from(text, "latin1")

describe("the topic tree", () => {
  it("agrees with a plain Set", () => {
    const property = fc.property(
      fc.array(fc.tuple(fc.boolean(), topic, topic), {size: "large", maxLength: 120}),
      steps => {
        const [tree, model] = [new TopicTree<string>(), new Set<string>()]
        for (const [add, text, probe] of steps) {
          if (add) model.add(tree.getOrCreate(bytesOf(text), stored => stored))
          else tree.delete(bytesOf(text))
          assert.equal(tree.get(bytesOf(text)), add ? text : undefined)
          if (!add) model.delete(text)
          const found = []
          tree.somePrefix(bytesOf(probe), value => found.push(value) < 0)
          assert.sameMembers(
            found,
            [...model].filter(known => probe.startsWith(known)),
          )
        }
        assert.sameMembers([...tree.values()], [...model])
      },
    )
    fc.assert(property, runs(200))
  })

  it("looks at no more of a message with 100,000 topics than the topic's length requires", () => {
    const tree = new TopicTree<string>()
    for (let i = 0; i < 100_000; i++) tree.getOrCreate(bytesOf(`topic.${i}.`), stored => stored)
    let reads = 0
    const watched = new Proxy([...bytesOf("topic.54321.and a long tail after it")], {
      get: (target, key) => ((reads += Number(key !== "length")), target[key]),
    })
    assert.isTrue(tree.somePrefix(watched as any, value => value === "topic.54321."))
    assert.isAtMost(reads, 2 * "topic.54321.".length)
  })
})
