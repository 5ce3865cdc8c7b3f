import {assert} from "chai"
import {Proxy, Pull, Push, Reply, Request} from "../../src/index.js"
import {
  assertCode,
  bound,
  connected,
  echo,
  numbers,
  receiveMany,
  until,
} from "../support/sockets.js"

describe("a Proxy", () => {
  it("holds messages while it is paused", async () => {
    const proxy = new Proxy(await bound(Pull, {}, "inproc"), await bound(Push, {}, "inproc"))
    const [source, sink] = [
      connected(Push, proxy.frontEnd),
      connected(Pull, proxy.backEnd, {receiveTimeout: 20}),
    ]
    const running = proxy.run()
    proxy.pause()
    for (const number of numbers(3)) await source.send(number)
    await assertCode(sink.receive(), "EAGAIN")
    sink.receiveTimeout = -1
    proxy.resume()
    assert.deepEqual(await receiveMany(sink, 3), numbers(3))
    proxy.backEnd.close()
    await running
    assert.isTrue(proxy.frontEnd.closed)
  })

  it("joins a Reply to a Request", async () => {
    const worker = await bound(Reply)
    void echo(worker)
    const proxy = new Proxy(await bound(Reply), connected(Request, worker))
    const client = connected(Request, proxy.frontEnd)
    const running = proxy.run()
    const replies = await Promise.all(numbers(5).map(number => client.request(number)))
    assert.deepEqual(replies.map(String), numbers(5))
    proxy.terminate()
    await running
    await until(() => worker.peers.length === 0)
  })
})
