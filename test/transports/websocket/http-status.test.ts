import {assert} from "chai"
import * as zmq from "../../../src/index.js"
import {explainStatus} from "../../../src/transports/websocket/http-status.js"
import {startProgram} from "../../support/child.js"
import {assertCode, nextEvent, receiveText} from "../../support/sockets.js"
import {boundAt, dialling, gateway} from "../../support/websocket.js"

const sendAndExit = ({lastEndpoint}) =>
  startProgram(`
    const push = new zmq.Push({reconnectInterval: 1})
    push.connect("${lastEndpoint}"); await push.send("hello"); push.close()`).done

describe("a gateway's refusal", () => {
  it("that can pass does not end the lingering, however often it comes", async () => {
    const pull = await boundAt(zmq.Pull)
    const answers = [404, 408, 425, 429, 460, 502].flatMap(status => Array(6).fill(`${status} No`))
    const {code} = await sendAndExit(await gateway(pull, {}, answers))
    assert.deepEqual([code, answers], [0, []])
    assert.deepEqual(await receiveText(pull), ["hello"])
  })

  it("that cannot pass does end it", async () => {
    const proxy = await gateway(await boundAt(zmq.Pull), {}, Array(20).fill("403 No"))
    assert.match((await sendAndExit(proxy)).stderr, /HTTP status 403/)
    assert.lengthOf(proxy.times, 5)
  })

  it("with Retry-After puts off the next attempt", async () => {
    const pull = await boundAt(zmq.Pull)
    const proxy = await gateway(pull, {}, ["429 No\r\nRetry-After: 1"])
    await dialling(zmq.Push, proxy).send("hello")
    await pull.receive()
    assert.isAtLeast(proxy.times[1] - proxy.times[0], 1000)
  })

  it("with Retry-After also holds for a Request that times out", async () => {
    const reply = await boundAt(zmq.Reply)
    const proxy = await gateway(reply, {}, ["503 No\r\nRetry-After: 600"])
    const request = dialling(zmq.Request, proxy)
    assert.closeTo((await nextEvent(request, "connect:retry")).interval, 600_000, 30_000)
    await assertCode(request.request("a", {timeout: 20, retries: 3}), "EAGAIN")
    assert.lengthOf(proxy.times, 1)
  })

  it("gives Retry-After in seconds, up to an hour", () => {
    for (const [text, wait] of [
      ["2", 2000],
      ["Sun, 06 Nov 1994 08:49:40 GMT", undefined],
      ["9".repeat(400), 3_600_000],
      ...["", "-1", "Soon", "1e3"].map(text => [text, undefined]),
    ])
      assert.equal(explainStatus(429, {"retry-after": text}).retryAfter, wait, text)
  })
})
