import {assert} from "chai"
import {bound, connected, receiveText, SECURITY} from "../test/support/sockets.js"
import {ours, theirs} from "./support/libraries.js"
import {assertSameFrames, MESSAGES} from "./support/messages.js"

/** Every valid pairing that request-reply.test.ts does not have, as sender and receiver. */
const PAIRINGS = [
  ["Push", "Pull"],
  ["Pair", "Pair"],
  ["Dealer", "Dealer"],
  ["Router", "Router"],
  ["Publisher", "Subscriber"],
  ["Publisher", "XSubscriber"],
  ["XPublisher", "Subscriber"],
  ["XPublisher", "XSubscriber"],
]

const SYNC = "sync"

/** A Publisher or Router drops messages until it knows its peer, so it repeats one until heard. */
async function synchronise(send, receiver) {
  const heard = {yet: false}
  const hearing = receiver.receive().then(() => (heard.yet = true))
  while (!heard.yet) await send([SYNC]).then(() => new Promise(setImmediate))
  await hearing
}

describe("every other pairing with libzmq", () => {
  for (const [from, to] of PAIRINGS)
    for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
      for (const weSend of [true, false])
        for (const senderBinds of [true, false]) {
          const title = `${weSend ? "our" : "their"} ${from} to ${to}, ${senderBinds ? "sender" : "receiver"} binds: ${mechanism}`
          it(title, async () => {
            const [Sender, Receiver] = weSend ? [ours[from], theirs[to]] : [theirs[from], ours[to]]
            const [route, name] = from === "Router" ? [["far"], {routingId: "far"}] : [[], {}]
            const unlimited = {sendHighWaterMark: 0}
            const binder = await bound(senderBinds ? Sender : Receiver, {
              ...asServer,
              ...(senderBinds ? unlimited : name),
            })
            const dialer = connected(senderBinds ? Receiver : Sender, binder, {
              ...asClient,
              ...(senderBinds ? name : unlimited),
            })
            const [sender, receiver] = senderBinds ? [binder, dialer] : [dialer, binder]
            if (to === "Subscriber") receiver.subscribe()
            if (to === "XSubscriber") await receiver.send(Buffer.of(1))

            const send = frames => sender.send([...route, ...frames])
            await synchronise(send, receiver)
            for (const message of MESSAGES) await send(message)
            for (const message of MESSAGES) {
              let frames
              do frames = (await receiver.receive()).slice(route.length)
              while (frames[0].length === SYNC.length && String(frames[0]) === SYNC)
              assertSameFrames(frames, message)
            }
          })
        }

  for (const [mechanism, [asServer, asClient]] of Object.entries(SECURITY))
    for (const [name, publishing, subscribing] of [
      ["ours", ours, theirs],
      ["theirs", theirs, ours],
    ] as any) {
      it(`subscribes and cancels, the publisher being ${name}: ${mechanism}`, async () => {
        const publisher = await bound(publishing.XPublisher, asServer)
        const subscriber = connected(subscribing.Subscriber, publisher, asClient)
        const long = "t".repeat(300)
        for (const topic of ["a", long]) {
          subscriber.subscribe(topic)
          assert.deepEqual(await receiveText(publisher), [`\x01${topic}`])
        }
        subscriber.unsubscribe("a")
        assert.deepEqual(await receiveText(publisher), ["\x00a"])
        for (const topic of ["a1", `${long}1`]) await publisher.send(topic)
        assert.deepEqual(await receiveText(subscriber), [`${long}1`])
      })
    }

  it("connects Streams", async () => {
    const server = await bound(theirs.Stream)
    const client = connected(ours.Stream, server)
    const [[ourId], [theirId]] = await Promise.all([client.receive(), server.receive()])
    await client.send([ourId, "ping"])
    assert.deepEqual(await server.receive(), [theirId, Buffer.from("ping")])
    await server.send([theirId, "pong"])
    assert.deepEqual(await client.receive(), [ourId, Buffer.from("pong")])
  })
})
