import {assert} from "chai"
import * as ourDraft from "../src/draft.js"
import {assertCode, bound, connected, open, SECURITY} from "../test/support/sockets.js"
import {ours, theirDraft, theirs} from "./support/libraries.js"

const LIBRARIES = {ours: ourDraft, theirs: theirDraft}
const BODIES = ["", "hello", "x".repeat(300), "y".repeat(100_000)]

/** zeromq.js's own Dish#join never reaches libzmq. Its native method does. */
function setJoined(dish, method, group) {
  ;(dish instanceof ourDraft.Dish ? dish[method] : theirs.Socket.prototype[method]).call(
    dish,
    group,
  )
}

/** A Radio does not say when a JOIN has come, so it calls until it is heard. */
async function untilJoined(radio, dish, group) {
  setJoined(dish, "join", group)
  const heard = {yet: false}
  const hearing = dish.receive().then(() => (heard.yet = true))
  while (!heard.yet) await radio.send("sync", {group}).then(() => new Promise(setImmediate))
  await hearing
}

async function nextBesidesSync(dish) {
  for (;;) {
    const [body, {group}] = await dish.receive()
    if (String(body) !== "sync") return `${group}: ${body}`
  }
}

describe("draft sockets", () => {
  const settings = [
    ...["tcp", "ipc"].flatMap(transport =>
      ["NULL", "CURVE"].flatMap(mechanism => [
        ["ours", "theirs", transport, mechanism],
        ["theirs", "ours", transport, mechanism],
      ]),
    ),
    ["ours", "ours", "inproc", "NULL"],
    ["ours", "ours", "inproc", "CURVE"],
    ["theirs", "theirs", "inproc", "NULL"],
  ]
  for (const [binding, connecting, transport, mechanism] of settings) {
    describe(`${binding} binds, ${connecting} connects: ${transport}, ${mechanism}`, () => {
      const [asServer, asClient] = SECURITY[mechanism]
      async function pair(Binder, Dialer) {
        const binder = await bound(LIBRARIES[binding][Binder], asServer, transport)
        return [binder, connected(LIBRARIES[connecting][Dialer], binder, asClient)]
      }

      it("Server and Client", async () => {
        const [server, client] = await pair("Server", "Client")
        for (const body of BODIES) {
          await client.send(body)
          const [request, {routingId}] = await server.receive()
          assert.isAbove(routingId, 0)
          await server.send(request, {routingId})
          assert.deepEqual(await client.receive(), [Buffer.from(body)])
        }
      })

      it("Scatter and Gather", async () => {
        const [scatter, gather] = await pair("Scatter", "Gather")
        for (const body of BODIES) {
          const [, received] = await Promise.all([scatter.send(body), gather.receive()])
          assert.deepEqual(received, [Buffer.from(body)])
        }
      })

      it("Radio and Dish", async () => {
        const [radio, dish] = await pair("Radio", "Dish")
        await untilJoined(radio, dish, "news")
        for (const group of ["new", "newsflash", "news"]) await radio.send("hello", {group})
        assert.equal(await nextBesidesSync(dish), "news: hello")
        setJoined(dish, "leave", "news")
        await untilJoined(radio, dish, "sport")
        for (const group of ["news", "sport"]) await radio.send("again", {group})
        assert.equal(await nextBesidesSync(dish), "sport: again")
      })
    })
  }

  for (const [name, draft] of Object.entries<any>(LIBRARIES)) {
    describe(name, () => {
      it("refuses a multipart message", async () => {
        const server = await bound(draft.Server, {}, "inproc")
        const client = connected(draft.Client, server)
        await assertCode(client.send(["a", "b"]), "EINVAL")
        await client.send(["one"])
        const [, route] = await server.receive()
        await assertCode(server.send(["a", "b"], route), "EINVAL")
        await assertCode(open(draft.Radio).send(["a", "b"], {group: "g"}), "EINVAL")
        await assertCode(open(draft.Scatter, {sendTimeout: 0}).send(["a", "b"]), "EINVAL")
      })

      it("needs a routing id or a group", async () => {
        const [server, radio] = [open(draft.Server), open(draft.Radio)]
        assert.throws(() => server.send("a"), TypeError, "Options must be an object")
        for (const options of [{}, {routingId: 0}])
          await assertCode(() => server.send("a", options), "EINVAL")
        await assertCode(server.send("a", {routingId: 7}), "EHOSTUNREACH")
        await assertCode(() => radio.send("a", {}), "EINVAL")
        assert.include(server, {type: 12, threadSafe: true})
      })

      it("joins a group once", async () => {
        const dish = open(draft.Dish)
        setJoined(dish, "join", "a")
        await assertCode(() => setJoined(dish, "join", "a"), "EINVAL")
        await assertCode(() => setJoined(dish, "leave", "b"), "EINVAL")
      })
    })
  }

  it("say who sent a message", async () => {
    const server = await bound(ourDraft.Server)
    await connected(theirDraft.Client, server).send("hello")
    const {frames, peer} = await server.receiveFrom()
    assert.deepEqual(
      [String(frames[0]), typeof frames[1].routingId, peer.socketType],
      ["hello", "number", "CLIENT"],
    )
    assert.instanceOf(server, ours.Socket)
  })

  it("are all there", () => {
    assert.includeMembers(
      Object.keys(ourDraft),
      Object.keys(theirDraft).filter(name => name !== "default"),
    )
  })
})
