import {assert} from "chai"
import fc from "fast-check"
import {MessageChannel} from "node:worker_threads"
import {
  createThreadQueue,
  QueueReader,
  QueueWriter,
} from "../../../src/connections/background/thread-queue.js"
import {afterTest} from "../../support/cleanup.js"
import {runs} from "../../support/fuzz.js"

const size = fc.constantFrom(0, 1, 3, 4, 5, 1000, 16_000, 16_383, 16_384, 70_000)
const step = fc.oneof(
  fc.record({
    sizes: fc.array(size, {minLength: 1, maxLength: 3}),
    times: fc.constantFrom(1, 1, 3, 150),
  }),
  fc.constant("control"),
  fc.constant("read"),
)

const summary = (pipe, frames) => `${pipe} ${frames.map(f => `${f.length}:${f[0]}:${f.at(-1)}`)}`

describe("a queue between threads", () => {
  it("keeps messages and control messages whole and in order, however full its ring, with no turn of the loop", () => {
    const property = fc.property(fc.array(step, {size: "max", maxLength: 30}), (steps: any[]) => {
      const [{port1, port2}, memory] = [new MessageChannel(), createThreadQueue()]
      const [written, read] = [[], []]
      const recipient = {
        onMessage: (pipe, frames) => read.push(summary(pipe, frames)),
        onControl: control => read.push(control),
      }
      const writer = new QueueWriter(port1, memory)
      const reader = new QueueReader(port2, memory, recipient, () => undefined)
      for (const one of steps) {
        if (one === "read") reader.read()
        else if (one === "control") writer.writeControl(written.push(written.length + 1))
        for (let i = 0; i < (one.times ?? 0); i++) {
          const frames = one.sizes.map(length => Buffer.alloc(length, written.length))
          const pipes = i % 2 ? [1, 2] : [3]
          written.push(...pipes.map(pipe => summary(pipe, frames)))
          writer.writeMessage(pipes, frames, false)
        }
      }
      reader.read()
      port1.close()
      assert.isFalse(reader.hasUnread)
      assert.deepEqual(read, written)
    })
    fc.assert(property, runs(8))
  })
})

describe("a queue whose writer was killed between posting a port message and counting it", () => {
  it("has no further port message to wait for", async () => {
    const {port1, port2} = new MessageChannel()
    afterTest(() => port1.close())
    const reader = await new Promise<QueueReader>(resolve => {
      const ignoring = {onMessage: () => undefined, onControl: () => undefined}
      const made = new QueueReader(port1, createThreadQueue(), ignoring, () => resolve(made))
      port2.postMessage({at: 0, control: null})
    })
    assert.isFalse(reader.waitForPosted(1))
  })
})
