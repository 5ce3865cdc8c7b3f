import {assert} from "chai"
import {Client, Dish, Radio, Server} from "../../../src/draft.js"
import {Dealer, Pull, Push, Reply, Request, Router} from "../../../src/index.js"
import {aFewTurns, heldHandler} from "../../support/services.js"
import {
  assertCode,
  bound,
  captureWarnings,
  connected,
  numbers,
  open,
  receiveText,
  until,
} from "../../support/sockets.js"

async function pullWith(count, options = {}) {
  const pull = await bound(Pull, options, "inproc")
  const push = connected(Push, pull)
  for (const number of numbers(count)) await push.send(number)
  return pull
}

describe("consume", () => {
  for (const [concurrency, expected] of [
    [undefined, 1],
    [3, 3],
  ]) {
    it(`runs ${expected} at once given ${concurrency}, in order, and leaves the rest unread`, async () => {
      const [pull, held] = [await pullWith(5), heldHandler()]
      void pull.consume(held.handler, {concurrency})
      const {call, answer} = await held.nth(expected)
      await aFewTurns()
      assert.equal(pull.stats.received, expected)
      assert.equal(call.peer, pull.peers[0])
      answer()
      assert.equal((await held.nth(expected + 1)).text, String(expected))
    })
  }

  it("resolves at a close, whether it is waiting for a message or for a handler", async () => {
    const [idle, busy, held] = [open(Pull), await pullWith(2), heldHandler()]
    const consuming = [idle, busy].map(pull => pull.consume(held.handler))
    await held.nth(1)
    for (const pull of [idle, busy]) pull.close()
    await Promise.all(consuming)
  })

  it("takes no more after an abort, and resolves once its handlers have finished", async () => {
    const [pull, held, stop] = [await pullWith(1), heldHandler(), new AbortController()]
    let isOver = false
    const options = {signal: stop.signal, concurrency: 2}
    const consuming = pull.consume(held.handler, options).then(() => (isOver = true))
    const {answer} = await held.nth(1)
    stop.abort()
    await connected(Push, pull).send("later")
    await aFewTurns()
    assert.isFalse(isOver)
    answer()
    await consuming
    assert.deepEqual(await receiveText(pull), ["later"])
  })

  it("gives a throw to onError, or else warns, and goes on", async () => {
    const [warnings, errors] = [captureWarnings(), []]
    const fail = ([number]) => assert.fail(`no ${number}`)
    const onError = (error, frames) => errors.push(`${error.message} in ${frames}`)
    void (await pullWith(2)).consume(fail, {onError})
    void (await pullWith(2)).consume(async frames => fail(frames))
    await until(() => errors.length + warnings.length === 4)
    assert.deepEqual(errors, ["no 0 in 0", "no 1 in 1"])
    assert.include(warnings[1].message, "no 1")
  })

  it("is deaf to receiveTimeout, and leaves it as it was", async () => {
    const [pull, held] = [await bound(Pull, {receiveTimeout: 0}), heldHandler()]
    void pull.consume(held.handler)
    await connected(Push, pull).send("a")
    await held.nth(1)
    assert.equal(pull.receiveTimeout, 0)
  })

  it("hands over nothing after its sender is revoked", async () => {
    const pull = await pullWith(50)
    let [isRevoked, afterwards] = [false, 0]
    const handler = async () => {
      if (isRevoked) afterwards++
      await null
      pull.revoke(() => true)
      isRevoked = true
    }
    void pull.consume(handler, {concurrency: 50})
    await until(() => isRevoked)
    await aFewTurns()
    assert.equal(afterwards, 0)
  })

  it("presents messages as each type's receive does", async () => {
    const held = heldHandler()
    const first = socket => new Promise<any>(resolve => void socket.consume(resolve))
    const [router, server, radio] = [await bound(Router), await bound(Server), await bound(Radio)]
    await connected(Dealer, router, {routingId: "id"}).send("a")
    assert.deepEqual((await first(router)).map(String), ["id", "a"])

    void server.consume(([text, {routingId}]) => server.send(text, {routingId}))
    const client = connected(Client, server)
    void client.consume(held.handler)
    await client.send("b")
    assert.equal((await held.nth(1)).text, "b")

    const dish = open(Dish)
    dish.join("news")
    await radio.bind("inproc://consumed-radio")
    dish.connect(radio.lastEndpoint)
    await radio.send("c", {group: "news"})
    const [body, {group}] = await first(dish)
    assert.deepEqual([body, group].map(String), ["c", "news"])
  })

  it("gets a Reply past a request whose handler threw", async () => {
    const server = await bound(Reply)
    const handler = ([text]) => server.send(JSON.parse(text))
    void server.consume(handler, {onError: () => undefined})
    await connected(Request, server).send("{")
    await until(() => server.stats.received === 1)
    assert.equal(await connected(Request, server).request("1"), "1")
  })

  it("gets the messages of a Dealer that are not replies", async () => {
    const [server, held] = [await bound(Router), heldHandler()]
    void server.serve((frames, {peer}) => server.send([peer.routingId, "news"]).then(() => frames))
    const client = connected(Dealer, server)
    void client.consume(held.handler)
    assert.equal(await client.request("a"), "a")
    assert.equal((await held.nth(1)).text, "news")
  })

  it("fails on a socket that cannot receive", async () => {
    await assertCode(open(Push).consume(String), "ENOTSUP")
  })
})
