import {assert} from "chai"
import {once} from "node:events"
import {Context, Dealer, Proxy, Pull, Push, Request, Router} from "../../../src/index.js"
import {program, start, startProgram} from "../../support/child.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  connected,
  freshEndpoint,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
  until,
} from "../../support/sockets.js"
import {block, startWorker} from "../../support/threads.js"

describe("inproc between threads", () => {
  it("serves a pool of workers behind a Proxy", async () => {
    const proxy = new Proxy(await bound(Router), await bound(Dealer, {}, "inproc"))
    for (const name of ["a", "b"]) {
      startWorker(`
        const reply = new zmq.Reply(); reply.connect("${proxy.backEnd.lastEndpoint}")
        for await (const [job] of reply) await reply.send("${name}" + job)`)
    }
    await proxy.backEnd.waitForPeers(2)
    const running = proxy.run()
    const client = connected(Request, proxy.frontEnd)
    const replies = await Promise.all(numbers(4).map(job => client.request(job)))
    assert.match(replies.join(), /^(a0,b1,a2,b3|b0,a1,b2,a3)$/)
    proxy.terminate()
    await running
  })

  it("connects before a worker binds, and holds the sender back", async () => {
    const endpoint = freshEndpoint("inproc")
    const push = connected(Push, endpoint, {sendHighWaterMark: 10, sendTimeout: 200})
    const worker = startWorker(`
      const {parentPort} = require("worker_threads")
      const pull = new zmq.Pull({receiveHighWaterMark: 10}); await pull.bind("${endpoint}")
      const [count] = await require("events").once(parentPort, "message")
      for (let i = 0; i < count; i++) if (String((await pull.receive())[1]) !== String(i)) throw new Error("out of order")`)
    await push.waitForPeers()
    let count = 0
    while (
      await push.send([Buffer.alloc(20_000), count]).then(
        () => true,
        () => false,
      )
    )
      count++
    assert.isBelow(count, 200)
    worker.postMessage(count)
    assert.deepEqual(await once(worker, "exit"), [0])
  })

  for (const ending of ["", "push.close()"]) {
    it(`delivers from a worker that ends at once, ${ending ? "after" : "without"} a close`, async () => {
      const pull = await bound(Pull, {}, "inproc")
      startWorker(`
        const push = new zmq.Push(); push.connect("${pull.lastEndpoint}")
        for (let i = 0; i < 500; i++) await push.send([Buffer.alloc(10000), i]); ${ending}`)
      assert.deepEqual(await receiveMany(pull, 500), numbers(500))
    })
  }

  for (const ending of ["", "push.close()"]) {
    it(`waits for a binder that is slow to answer, ${ending ? "after" : "without"} a close`, async () => {
      const pull = await bound(Pull, {receiveHighWaterMark: 5}, "inproc")
      const sent = new Int32Array(new SharedArrayBuffer(4))
      const body = `
        const push = new zmq.Push(); push.connect("${pull.lastEndpoint}")
        for (let i = 0; i < 200; i++) await push.send([Buffer.alloc(32768), i]); ${ending}
        const sent = require("worker_threads").workerData; sent[0] = 1; Atomics.notify(sent, 0)`
      startWorker(body, {workerData: sent})
      Atomics.wait(sent, 0, 0)
      block(1200)
      assert.deepEqual(await receiveMany(pull, 200), numbers(200))
    })
  }

  it("notices a worker that is terminated", async () => {
    const push = await bound(Push, {}, "inproc")
    const worker = startWorker(
      `const pull = new zmq.Pull(); pull.connect("${push.lastEndpoint}"); await pull.receive()`,
    )
    await push.waitForPeers()
    await worker.terminate()
    await until(() => push.peers.length === 0)
    assert.isFalse(push.writable)
  })

  it("is only for the global context", async () => {
    const [shared, own] = [
      await bound(Pull, {}, "inproc"),
      await bound(Pull, {context: new Context(), receiveTimeout: 0}, "inproc"),
    ]
    startWorker(`
      for (const endpoint of ["${own.lastEndpoint}", "${shared.lastEndpoint}"]) {
        const push = new zmq.Push(); push.connect(endpoint); await push.send("hello") }`)
    assert.deepEqual(await receiveText(shared), ["hello"])
    await assertCode(own.receive(), "EAGAIN")
  })

  it("lets a ZAP handler guard a worker's sockets", async () => {
    const handler = open(Router)
    await handler.bind("inproc://zeromq.zap.01")
    void handler
      .receive()
      .then(([id, , , request]) => handler.send([id, "", "1.0", request, "400", "", "", ""]))
    const worker = startWorker(`
      const pull = new zmq.Pull(${JSON.stringify(AS_SERVER)}); await pull.bind("tcp://127.0.0.1:*")
      require("worker_threads").parentPort.postMessage(pull.lastEndpoint); await pull.receive()`)
    const [endpoint] = await once(worker, "message")
    assert.equal((await nextFailure(connected(Push, endpoint, AS_CLIENT))).error.status, 400)
  })

  it("finds the ZAP handler of a sibling worker, when their parent has not loaded the package", async () => {
    const handler = program(`
      const handler = new zmq.Reply(); await handler.bind("inproc://zeromq.zap.01")
      for await (const [, id] of handler) await handler.send(["1.0", id, "400", "", "", ""])`)
    const server = program(`
      const pull = new zmq.Pull(${JSON.stringify({...AS_SERVER, zapDomain: "test"})})
      await pull.bind("tcp://127.0.0.1:*"); console.log(pull.lastEndpoint); await pull.receive()`)
    const parent = `for (const code of ${JSON.stringify([handler, server])}) new worker_threads.Worker(code, {eval: true})`
    const endpoint = await start(process.execPath, ["-e", parent]).line()
    assert.equal((await nextFailure(connected(Push, endpoint, AS_CLIENT))).error.status, 400)
  })

  it("costs nothing without inproc, and keeps no process alive with it", async () => {
    const {code, stdout} = await startProgram(`
      const listeners = () => console.log(process.listenerCount("workerMessage"))
      await new zmq.Pull().bind("tcp://127.0.0.1:*"); listeners()
      await new zmq.Pull().bind("inproc://idle"); listeners()
      const push = new zmq.Push(); push.connect("inproc://nobody"); await push.send("never")`).done
    assert.deepEqual([code, stdout], [0, "0\n1\n"])
  })
})
