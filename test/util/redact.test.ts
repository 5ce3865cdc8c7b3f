import {assert} from "chai"
import {redacted} from "../../src/util/redact.js"
import {inspect} from "node:util"
import * as zmq from "../../src/index.js"
import {startProgram} from "../support/child.js"
import {failureOf, open} from "../support/sockets.js"
import {boundAt, gateway} from "../support/websocket.js"
import {Dish, Radio} from "../../src/draft.js"

describe("redacted", () => {
  for (const [given, shown] of [
    ["wss://a.test/zmq?token=secret&user=ada", "wss://a.test/zmq?token=***&user=***"],
    ["ws://a.test?secret", "ws://a.test?***"],
    ["ws://a.test/?c2VjcmV0==&b=c=d?e", "ws://a.test/?***&b=***"],
    ["ws://ada:secret@a.test:80/?to=b@c", "ws://***@"],
    ["ws://ada:se@cret@a.test", "ws://***@a.test"],
    ["ws://ada:se/cr?et@a.test", "ws://***@"],
    ["ws://ada:p@ss/secret@a.test/", "ws://***@"],
    ["ws://ada:secret@a.test/?b=c", "ws://***@a.test/?b=***"],
    ["ws://a.test/p#token=secret", "ws://a.test/p#***"],
    ["ada:secret@a.test:1080", "***@a.test:1080"],
    ["tcp://a.test:1?token=secret", "tcp://a.test:1?token=***"],
  ])
    it(`hides the secrets of ${given}`, () => assert.equal(redacted(given), shown))

  it("leaves alone what holds none", () => {
    for (const endpoint of [
      ...["tcp://*:5555", "tcp://eth0:1;[::1]:2", "ws://a.test:80/@ada", "ws://[::1]/a@b"],
      ...["ipc://@abstract", "inproc://a:b@c?d=e", ""],
    ])
      assert.equal(redacted(endpoint), endpoint)
  })
})

describe("an endpoint's secrets", () => {
  const SECRET = "hunter2"

  it("are in no error of bind, connect, unbind or disconnect", async () => {
    for (const scheme of ["ws", "wss", "tcp", "udp", "http"])
      for (const address of [
        `ada:${SECRET}@127.0.0.1:1`,
        `ada:${SECRET}@127.0.0.1`,
        `ada:${SECRET}/x@127.0.0.1:1/`,
        `ada:${SECRET};x@127.0.0.1:1`,
        `127.0.0.1:x?token=${SECRET}`,
        `127.0.0.1:x?token=a:${SECRET}`,
        `127.0.0.1:x?token=${SECRET};239.0.0.1:x`,
        `a%:1?token=${SECRET}`,
        `127.0.0.1:x#${SECRET}`,
      ])
        for (const method of ["bind", "connect", "unbind", "disconnect"]) {
          const socket = open(method === "bind" ? Dish : Radio)
          const error = await failureOf(() => socket[method](`${scheme}://${address}`))
          assert.notInclude(inspect(error), SECRET, `${method} ${scheme}://${address}`)
        }
  })

  it("are not taken for the name of a transport", async () => {
    const error = await failureOf(() => open(Radio).connect(`a:1/?token=${SECRET}&next=http://b`))
    assert.notInclude(inspect(error), SECRET)
  })

  it("are in no warning of a failed handshake, or of lingering", async () => {
    const proxy = await gateway(await boundAt(zmq.Pull), {}, ["502 No\r\nRetry-After: 600"])
    const {untilStderr} = startProgram(`
      const push = new zmq.Push()
      push.connect("${proxy.lastEndpoint}?token=${SECRET}"); await push.send("hello"); push.close()`)
    const {input} = await untilStderr(/PUREZMQ_LINGERING.*\n/)
    assert.match(input, /with ws:.*token=\*\*\* failed[^]*for ws:.*token=\*\*\* keep/)
    assert.notInclude(input, SECRET)
  })
})
