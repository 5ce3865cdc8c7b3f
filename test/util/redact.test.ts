import {assert} from "chai"
import {redacted} from "../../src/util/redact.js"

describe("redacted", () => {
  for (const [given, shown] of [
    ["wss://a.test/zmq?token=secret&user=ada", "wss://a.test/zmq?token=***&user=***"],
    ["ws://a.test?secret", "ws://a.test?***"],
    ["ws://a.test/?c2VjcmV0==&b=c=d?e", "ws://a.test/?***&b=***"],
    ["ws://ada:secret@a.test:80/?to=b@c", "ws://***@a.test:80/?to=***"],
    ["ws://ada:se@cret@a.test", "ws://***@a.test"],
    ["ws://ada:se/cr?et@a.test", "ws://***@"],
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
