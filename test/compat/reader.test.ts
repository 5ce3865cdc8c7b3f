import {assert} from "chai"
import {startProgram} from "../support/child.js"
import {BUILT} from "../support/v5.js"

describe("a version 5 message with very many frames", () => {
  /** Sends messages of these lengths, and then a short one. The listener passes its frames on nine times. */
  async function run(type: string, lengths: number[]) {
    const {code, stdout, stderr} = await startProgram(
      `const server = zmq.socket("${type}").bindSync("tcp://127.0.0.1:*")
       const spread = (depth, ...frames) => depth ? spread(depth - 1, ...frames) : frames.length
       server.on("message", (...frames) => {
         console.log(spread(9, ...frames))
         if (String(frames.at(-1)) === "last") process.nextTick(process.exit)
       })
       const client = zmq.socket("dealer").connect(server.last_endpoint)
       for (const length of [${lengths}]) client.send(Array(length).fill(""))
       client.send(["", "last"])`,
      BUILT,
    ).done
    assert.equal(code, 0, stderr)
    const warnings = stderr.matchAll(/PUREZMQ_MESSAGE_DROPPED.* (\d+) so far/g)
    return {
      counts: stdout.trim().split("\n").map(Number),
      dropped: [...warnings].map(match => Number(match[1])),
    }
  }

  it("is emitted up to the limit, and beyond it is dropped and counted", async () => {
    const lengths = [4096, 65_536, ...Array(10).fill(4097)]
    assert.deepEqual(await run("dealer", lengths), {counts: [4096, 2], dropped: [1, 10]})
  })

  it("does not leave a rep waiting to reply", async () => {
    assert.deepEqual(await run("rep", [5000]), {counts: [1], dropped: [1]})
  })
})
