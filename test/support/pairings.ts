/** One exchange for each pairing of socket types, on the sockets of purezmq and zeromq.js alike. */
import {assert} from "chai"
import {randomBytes} from "node:crypto"
import {setTimeout as delay} from "node:timers/promises"

/** Around the sizes at which ZMTP's and WebSocket's headers grow, with and without CURVE's 33 bytes. */
const BODIES = [0, 91, 92, 124, 125, 222, 223, 255, 256, 65_534, 65_535].map(n => randomBytes(n))

/** A libzmq client masks a frame in the sender's own buffer, so each gets a copy. */
async function carry(send, receive) {
  const isSync = body => String(body) === "sync"
  const heard = {yet: false}
  const hearing = receive().then(() => (heard.yet = true))
  // Some types drop what they send until they know their peer.
  while (!heard.yet) await send(Buffer.from("sync")).then(() => Promise.race([hearing, delay(2)]))
  for (const body of BODIES) await send(Buffer.from(body))
  for (const body of BODIES) {
    let received
    do received = await receive()
    while (isSync(received))
    assert.isTrue(body.equals(received), `the body of ${body.length} bytes differs`)
  }
}

const oneWay = (from, to, route = []) =>
  carry(
    body => from.send([...route, "head", body]),
    async () => (await to.receive()).at(-1),
  )

const single = (from, to, ...options) =>
  carry(
    body => from.send(body, ...options),
    async () => (await to.receive())[0],
  )

async function roundTrips(client, server, envelope = []) {
  for (const body of BODIES) {
    const serving = server.receive().then(frames => server.send(frames))
    await client.send([...envelope, Buffer.from(body)])
    await serving
    assert.isTrue(body.equals((await client.receive()).at(-1)))
  }
}

async function published(publisher, subscriber) {
  if (subscriber.subscribe) subscriber.subscribe("he")
  else await subscriber.send("\x01he")
  await oneWay(publisher, subscriber)
}

/** The second of each pair has the routing id "far". */
export const PAIRINGS: Array<[string, string, (first, second, join) => Promise<unknown>]> = [
  ["Request", "Reply", (first, second) => roundTrips(first, second)],
  ["Dealer", "Router", (first, second) => roundTrips(first, second)],
  ["Router", "Router", (first, second) => oneWay(first, second, ["far"])],
  ["Pair", "Pair", (first, second) => roundTrips(first, second)],
  ["Push", "Pull", (first, second) => oneWay(first, second)],
  ["Publisher", "Subscriber", published],
  ["XPublisher", "XSubscriber", published],
  ["Scatter", "Gather", (first, second) => single(first, second)],
  [
    "Client",
    "Server",
    async (client, server) => {
      await Promise.all([
        client.send("ask"),
        server.receive().then(([, route]) => server.send("answer", route)),
      ])
      assert.equal(String(await client.receive()), "answer")
    },
  ],
  [
    "Radio",
    "Dish",
    (radio, dish, join) => (join(dish, "news"), single(radio, dish, {group: "news"})),
  ],
]

export const nameFor = type => (type === "Router" ? {routingId: "far"} : {})
