import {assert} from "chai"
import {join} from "node:path"
import {findPython} from "../scripts/python.js"
import * as ourDraft from "../src/draft.js"
import {runInNamespace} from "../test/support/namespace.js"
import {assertCode, connected, failureOf, open} from "../test/support/sockets.js"
import {grouped, plainUdp} from "../test/support/udp.js"
import {ours, theirDraft, theirs} from "./support/libraries.js"

const LIBRARIES = {ours: {...ours, ...ourDraft}, theirs: {...theirs, ...theirDraft}}

/** libzmq cannot say which port it was given, so it gets one that was free a moment ago. */
async function boundAtFreePort(Type) {
  const {address, endpoint, close} = await plainUdp()
  await close()
  const socket = open(Type)
  await socket.bind(endpoint)
  return {socket, address, endpoint}
}

/**
 * libzmq opens its port some time after `bind` has returned. Each try waits for its effect: a flood
 * would fill the kernel's buffer, and cost the next message.
 */
async function untilHeard(send, receiver) {
  receiver.receiveTimeout = 50
  do await send()
  while (!(await receiver.receive().catch(() => undefined)))
  receiver.receiveTimeout = -1
}

async function nextBesidesSync(socket, bodyAt) {
  for (;;) {
    const message = await socket.receive()
    if (String(message[bodyAt]) !== "sync") return message
  }
}

describe("udp, beside libzmq", () => {
  for (const [from, to] of [
    ["ours", "theirs"],
    ["theirs", "ours"],
    ["theirs", "theirs"],
  ]) {
    it(`a Radio of ${from} reaches a Dish of ${to}`, async () => {
      const {socket: dish, endpoint} = await boundAtFreePort(LIBRARIES[to].Dish)
      // zeromq.js's own Dish#join never reaches libzmq. Its native method does.
      const {join} = to === "ours" ? dish : theirs.Socket.prototype
      // libzmq reads the length as a signed char on some machines.
      const groups = ["news", "", "g".repeat(127)]
      for (const group of groups) join.call(dish, group)
      const radio = connected(LIBRARIES[from].Radio, endpoint)
      await untilHeard(() => radio.send("sync", {group: "news"}), dish)
      for (const group of groups) {
        for (const body of ["", "hello", "x".repeat(8191 - group.length)]) {
          await radio.send("unwanted", {group: "newsflash"})
          await radio.send(body, {group})
          assert.deepEqual(await nextBesidesSync(dish, 0), [
            Buffer.from(body),
            {group: Buffer.from(group)},
          ])
        }
      }
    })

    it(`a Datagram of ${from} is answered by one of ${to}`, async () => {
      const near = await boundAtFreePort(LIBRARIES[from].Datagram)
      const far = await boundAtFreePort(LIBRARIES[to].Datagram)
      await untilHeard(() => near.socket.send([far.address, "sync"]), far.socket)
      for (const body of ["", "hello", "x".repeat(8192)]) {
        await near.socket.send([far.address, body])
        const request = await nextBesidesSync(far.socket, 1)
        assert.deepEqual(request.map(String), [`${near.address}\0`, body])
        await far.socket.send(request)
        assert.deepEqual((await near.socket.receive()).map(String), [`${far.address}\0`, body])
      }
    })
  }

  for (const [name, zmq] of Object.entries<any>(LIBRARIES)) {
    describe(name, () => {
      it("puts the group before the body", async () => {
        const plain = await plainUdp()
        const radio = connected(zmq.Radio, plain.endpoint)
        await radio.send("body", {group: "g".repeat(255)})
        assert.deepEqual(await plain.next(), grouped("g".repeat(255), "body"))
      })

      it("lets a Radio connect, a Dish or a Datagram bind, and nothing else", async () => {
        const {endpoint} = await plainUdp()
        for (const use of [
          "Radio bind",
          "Dish connect",
          "Datagram connect",
          "Pull bind",
          "Push connect",
        ]) {
          const [type, verb] = use.split(" ")
          assert.include(await failureOf(() => open(zmq[type])[verb](endpoint)), {
            message: "The protocol is not compatible with the socket type",
            code: "ENOCOMPATPROTO",
            errno: 156384764,
            address: endpoint,
          })
        }
      })

      it("refuses a malformed endpoint", async () => {
        for (const address of ["127.0.0.1", "*:5555", "127.0.0.1:*", "127.0.0.1;127.0.0.1:5555"]) {
          await assertCode(() => open(zmq.Radio).connect(`udp://${address}`), "EINVAL")
        }
      })

      it("has a Datagram that sends two frames, once it is bound", async () => {
        const unbound = open(zmq.Datagram, {sendTimeout: 0})
        assert.include(unbound, {type: 18, threadSafe: false, writable: false, multicastHops: 1})
        await assertCode(unbound.send(["127.0.0.1:1", "body"]), "EAGAIN")
        const {socket, address} = await boundAtFreePort(zmq.Datagram)
        await assertCode(socket.send([address]), "EINVAL")
        await assertCode(socket.send([address, "one", "two"]), "EINVAL")
      })
    })
  }

  it("does multicast, in a network namespace of its own", async function () {
    const program = [join(__dirname, "support/multicast.cjs"), findPython("socket") ?? ""]
    const stdout = await runInNamespace(this, [process.execPath, ...program])
    if (stdout) console.log(`\n  ${stdout.trim()}`)
  })
})
