/**
 * When a version 5 socket sends and delivers, and what it holds meanwhile. As in v5-oracle.test.ts,
 * ZEROMQ_V5 runs the shared part on zeromq 5.3 too.
 */
import {assert} from "chai"
import {once} from "node:events"
import {createRequire} from "node:module"
import * as ours from "../../src/v5-compat.js"
import {startProgram} from "../../test/support/child.js"
import {freshEndpoint, numbers, until} from "../../test/support/sockets.js"
import {BUILT, opener, joined, readAll} from "../../test/support/v5.js"
const LIBRARIES: Array<[title: string, zmq: any, path: string]> = [["purezmq", ours, BUILT]]
const oracle = process.env.ZEROMQ_V5
if (oracle) LIBRARIES.push(["zeromq 5", createRequire(__filename)(oracle), oracle])

for (const [title, zmq, path] of LIBRARIES) {
  const open = opener(zmq)

  describe(`${title}, delivering as version 5`, () => {
    it("ignores a send after close", async () => {
      const {code, stdout} = await startProgram(
        `for (const type of ["push", "pub", "req", "router", "pull"]) {
           zmq.socket(type).close().send("a").send("b", zmq.ZMQ_SNDMORE).send(["c", "d"])
           const socket = zmq.socket(type).on("error", console.log).close()
           socket.pause()
           socket.send("a").resume()
         }`,
        path,
      ).done
      assert.deepEqual({code, stdout}, {code: 0, stdout: ""})
    })

    it("goes on when one end of a proxy has closed", async () => {
      const [front, client] = joined(open("router"), open("dealer"))
      const back = open("dealer")
      zmq.proxy(front, back)
      const errors = []
      back.on("error", error => errors.push(error)).close()
      for (const text of ["a", "b"]) {
        client.send(text)
        await once(front, "message")
        await new Promise(setImmediate)
      }
      assert.isEmpty(errors)
    })

    it("has its state in _zmq", async () => {
      const pull = open("pull")
      const states = [pull._zmq.state]
      await new Promise<void>(resolve => {
        pull.bind(freshEndpoint(), () => (states.push(pull._zmq.state), resolve()))
        states.push(pull._zmq.state)
      })
      states.push(pull.close()._zmq.state)
      const {STATE_READY, STATE_BUSY, STATE_CLOSED} = zmq
      assert.deepEqual(states, [STATE_READY, STATE_BUSY, STATE_READY, STATE_CLOSED])
    })

    it("is ready again after a bind that fails", async () => {
      const pull = open("pull")
      const state = new Promise(resolve => pull.bind("nonsense", () => resolve(pull._zmq.state)))
      assert.equal(await state, zmq.STATE_READY)
    })

    it("has its options in _zmq, and whether a send waits", async () => {
      const push = open("push")
      push._zmq.setsockopt(zmq.ZMQ_LINGER, 7)
      assert.deepEqual([push.linger, push._zmq.getsockopt(zmq.ZMQ_LINGER)], [7, 7])
      assert.isFalse(push._zmq.pending)
      assert.isTrue(push.send("a")._zmq.pending)
      const [, pull] = joined(push, open("pull"), "tcp")
      await once(pull, "message")
      assert.isFalse(push._zmq.pending)
    })

    it("emits an inproc message and its reply after an immediate set at the send", async () => {
      const [rep, req] = joined(open("rep"), open("req"))
      const order = []
      rep.on("message", request => (order.push("request"), rep.send(request)))
      for (let round = 0; round < 3; round++) {
        req.send("a")
        setImmediate(() => order.push("immediate"))
        await once(req, "message")
        assert.deepEqual(order.splice(0), ["immediate", "request"])
      }
    })

    it("reads an inproc message in the tick of its send", () => {
      const [pull, push] = joined(open("pull"), open("push"))
      pull.pause()
      push.send(["a", "b"]).send("c")
      assert.deepEqual(readAll(pull), ["a,b", "c"])
      push.send("d")
      assert.isNull(pull.close().read())
      assert.isNull(push.read())
    })

    it("reads as much as both inproc high-water marks hold, and holds no more", async () => {
      const [pull, push] = joined(open("pull"), open("push"))
      pull.pause()
      let sent = 0
      for (const number of numbers(5000)) push.send(number, 0, () => sent++)
      await until(() => sent >= 2000)
      await new Promise(setImmediate)
      assert.equal(sent, 2000)
      assert.deepEqual(readAll(pull), numbers(2000))
    })

    it("reads all that has come over tcp at once", async () => {
      const unlimited = (type: string) => open(type).setsockopt(zmq.ZMQ_RCVHWM, 0)
      const [pull, push] = joined(unlimited("pull").monitor(1, 0), open("push"), "tcp")
      pull.pause()
      push.linger = -1
      for (const number of numbers(4999)) push.send(number)
      push.send("4999", 0, () => setImmediate(() => push.close()))
      await once(pull, "disconnect")
      assert.deepEqual(readAll(pull), numbers(5000))
    })

    it("holds back a waiting send while paused", async () => {
      const push = open("push").send("a")
      push.pause()
      const [, pull] = joined(push, open("pull"))
      pull.pause()
      await new Promise(setImmediate)
      assert.isNull(pull.read())
      push.resume()
      assert.deepEqual(readAll(pull), ["a"])
    })

    it("works behind a transparent Proxy", async () => {
      const [pull, push] = joined(new Proxy(open("pull"), {}), new Proxy(open("push"), {}))
      push.send("a")
      assert.equal(String(await once(pull, "message")), "a")
      assert.isTrue(push.close().closed)
    })

    it("works as the prototype of another object", () => {
      const push = open("push")
      Object.create(push).close()
      assert.isTrue(push.closed)
    })
  })
}
