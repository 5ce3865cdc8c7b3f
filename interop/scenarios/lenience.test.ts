/** What zeromq.js lets programs get away with. */
import {assert} from "chai"
import * as ourDraft from "../../src/draft.js"
import {BUILT, program, start, startProgram} from "../../test/support/child.js"
import {MockPeer} from "../../test/support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  assertCode,
  bound,
  connected,
  freshEndpoint,
  open,
  receiveMany,
  receiveText,
} from "../../test/support/sockets.js"
import {command, message} from "../../test/support/wire.js"
import {describeBoth, ours, theirDraft, theirs} from "../support/libraries.js"

const TAILS = ["/", "\r", "\n", " ", "\r\n", "/ ", "/path"]

describeBoth("a program as people write it", zmq => {
  it("binds an endpoint with something after the port", async () => {
    for (const tail of TAILS) {
      const spare = await bound(ours.Pull)
      const endpoint = spare.lastEndpoint
      spare.close()
      const pull = open(zmq.Pull)
      await pull.bind(endpoint + tail)
      assert.equal(pull.lastEndpoint, endpoint)
    }
  })

  it("gives huge numbers for never and for no limit", async () => {
    const never = Number.MAX_SAFE_INTEGER
    const pull = await bound(zmq.Pull, {receiveTimeout: never, receiveHighWaterMark: 1e10})
    const options = {sendTimeout: never, linger: never, sendHighWaterMark: 1e10}
    const push = connected(zmq.Push, pull, {
      ...options,
      handshakeInterval: 1e10,
      connectTimeout: 1e10,
    })
    assert.deepEqual([push.sendTimeout, push.linger, pull.receiveTimeout], [-1, -1, -1])
    const waiting = receiveText(pull)
    await push.send("hello")
    assert.deepEqual(await waiting, ["hello"])
  })

  it("subscribes after connect, and the order is kept", async () => {
    const publisher = await bound(theirs.XPublisher)
    const subscriber = connected(zmq.Subscriber, publisher)
    for (const topic of ["m", "a", "z", "ab"]) subscriber.subscribe(topic)
    assert.deepEqual(await receiveMany(publisher, 4), ["\x01m", "\x01a", "\x01z", "\x01ab"])
  })

  it("iterates a Request out of turn, and hears of it at the close", async () => {
    const client = open(zmq.Request)
    const iterating = client[Symbol.asyncIterator]().next()
    client.close()
    await assertCode(iterating, "EFSM")
  })

  it("has a NUL in a group, which ends there", async () => {
    const {Dish, Radio} = zmq === ours ? ourDraft : (theirDraft as any)
    const dish = await bound(Dish)
    dish.join(Buffer.from("news\0ignored"))
    const radio = await MockPeer.join(dish, "RADIO")
    const receiving = dish.receive()
    assert.equal(String((await radio.readFrame()).body), "\x04JOINnews")
    radio.write(message("news\0other", "body"))
    const [body, {group}] = await receiving
    assert.deepEqual([String(body), String(group)], ["body", "news"])
    dish.leave(Buffer.from("news\0different"))
    assert.equal(String((await radio.readFrame()).body), "\x05LEAVEnews")

    const sender = await bound(Radio)
    const peer = await MockPeer.join(sender, "DISH")
    peer.write(command("JOIN", "news\0theirs"))
    const heard = {frame: undefined}
    void peer.readFrame().then(frame => (heard.frame = frame))
    while (!heard.frame) {
      await sender.send("body", {group: Buffer.from("news\0ours")})
      await new Promise(setImmediate)
    }
    assert.equal(String(heard.frame.body), "news")
  })
})

describe("purezmq", () => {
  it("connects to an endpoint with something after the port, and disconnects by either spelling", async () => {
    const pull = await bound(theirs.Pull)
    for (const tail of TAILS) {
      const push = connected(ours.Push, pull.lastEndpoint + tail)
      await push.send("hello")
      assert.deepEqual(await receiveText(pull), ["hello"])
      push.disconnect(pull.lastEndpoint + (tail === "/" ? "" : tail))
    }
  })

  it("names the socket type and the nearest option for an unknown one", () => {
    for (const [Type, name, pattern] of [
      [
        ours.Subscriber,
        "recieveTimeout",
        /Subscriber has no option "recieveTimeout".*"receiveTimeout"/,
      ],
      [ours.Router, "routing_id", /Router .*"routingId"/],
      [ours.Push, "receiveHighWaterMark", /Push .*"sendHighWaterMark"/],
      [ourDraft.Scatter, "lingre", /Scatter .*"linger"/],
      [ours.Context, "blockey", /Context .*"blocky"/],
    ] as any) {
      assert.throws(() => new Type({[name]: 1}), TypeError, pattern)
    }
  })

  it("says once what keeps the process from exiting, and only then", async () => {
    const deaf = await bound(ours.Pull, {receiveHighWaterMark: 1}, "ipc")
    const sending = (endpoint, then) =>
      startProgram(`
      const push = new zmq.Push(); push.connect("${endpoint}")
      for (let i = 0; i < 4; i++) await push.send(Buffer.alloc(1e6)); ${then}`)
    const busy = sending(freshEndpoint("ipc"), "push.close(); setInterval(() => {}, 1000)")
    const stuck = [freshEndpoint("ipc"), deaf.lastEndpoint].flatMap(endpoint =>
      ["", "push.close()"].map(then => sending(endpoint, then)),
    )
    await Promise.all(stuck.map(child => child.untilStderr(/PUREZMQ_LINGERING.*ipc:.*set linger/)))
    for (const [child, count] of [[busy, 0], ...stuck.map(one => [one, 1])] as any) {
      child.child.kill()
      assert.equal((await child.done).stderr.split("PUREZMQ_LINGERING").length - 1, count)
    }
  })

  it("refuses CURVE clearly without WebAssembly, and does all else", async () => {
    const pull = await bound(theirs.Pull)
    const script = program(
      `
      console.log(zmq.capability.curve, zmq.curveKeyPair().publicKey.length)
      await new zmq.Pull(${JSON.stringify(AS_SERVER)}).bind("tcp://127.0.0.1:*").catch(error => console.log(error.message))
      try { new zmq.Push(${JSON.stringify(AS_CLIENT)}).connect("${pull.lastEndpoint}") } catch (error) { console.log(error.code) }
      const push = new zmq.Push(); push.connect("${pull.lastEndpoint}"); await push.send("plain")`,
      BUILT,
    )
    const {code, stdout} = await start(process.execPath, ["--jitless", "-e", script]).done
    assert.match(stdout, /^false 40\n.*CURVE needs WebAssembly.*\nENOTSUP\n$/)
    assert.deepEqual([code, await receiveText(pull)], [0, ["plain"]])
  })
})
