import {assert} from "chai"
import {Pull} from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {failureOf, open} from "../support/sockets.js"

describe("the library's listeners", () => {
  it("leave the process when the last socket has closed", async () => {
    const {stdout} = await startProgram(`
      const names = ["exit", "beforeExit", "workerMessage"]
      const counts = () => names.map(name => process.listenerCount(name))
      const before = counts()
      for (const endpoint of ["tcp://127.0.0.1:*", "ipc://*", "inproc://a"]) {
        const [pull, push] = [new zmq.Pull(), new zmq.Push()]
        await pull.bind(endpoint)
        push.connect(pull.lastEndpoint)
        await Promise.all([push.send("one"), pull.receive()])
        await Promise.all([push.shutdown(), pull.shutdown()])
      }
      console.log(String(counts().map((count, i) => count - before[i])))`).done
    assert.equal(stdout, "0,0,0\n")
  })

  it("hear an abort that an earlier listener stops", async () => {
    const controller = new AbortController()
    const {signal} = controller
    signal.addEventListener("abort", event => event.stopImmediatePropagation())
    const receiving = open(Pull).receive({signal})
    controller.abort()
    assert.equal(await failureOf(receiving), signal.reason)
  })
})
