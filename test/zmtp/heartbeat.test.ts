import {assert} from "chai"
import {Heartbeat} from "../../src/zmtp/heartbeat.js"

/** Runs an ideal timer until `end`, and returns what was due when. */
function run(heartbeat, end) {
  const log = []
  for (let now; (now = heartbeat.deadline) <= end;) {
    const action = heartbeat.due(now)
    log.push(`${action} ${now}`)
    if (action === "timeout") break
  }
  return log
}

describe("a heartbeat", () => {
  it("gives up within interval plus timeout of the last sign of life", () => {
    const heartbeat = new Heartbeat({interval: 100, timeout: 250, pingsAtOnce: true}, 0)
    assert.deepEqual(run(heartbeat, 0), ["ping 0"])
    heartbeat.onActivity()
    assert.deepEqual(run(heartbeat, 1000), ["ping 100", "ping 200", "ping 300", "timeout 350"])
  })

  it("never gives up with a timeout of 0", () => {
    assert.notInclude(
      run(new Heartbeat({interval: 100, timeout: 0, pingsAtOnce: true}, 0), 1000).join(),
      "timeout",
    )
  })

  it("holds the peer to its own TTL", () => {
    const heartbeat = new Heartbeat({interval: 0, timeout: 0}, 0)
    assert.equal(heartbeat.deadline, Infinity)
    heartbeat.onPing(300, 50)
    assert.deepEqual(run(heartbeat, 1000), ["timeout 350"])
  })

  it("does not time out a peer that it is not reading from, and sends PONGs to one that pings", () => {
    const heartbeat = new Heartbeat({interval: 100, timeout: 10, pingsAtOnce: true}, 0)
    heartbeat.onPing(10, 0)
    heartbeat.setReadingPaused(true, 0)
    assert.deepEqual(run(heartbeat, 100), ["ping 0", "pong 50", "ping 100", "pong 100"])
    heartbeat.setReadingPaused(false, 110)
    assert.deepEqual(run(heartbeat, 1000), ["ping 200", "timeout 210"])
  })

  it("excuses one deadline that passed while it was stalled itself, but not two", () => {
    const heartbeat = new Heartbeat({interval: 100, timeout: 100, pingsAtOnce: true}, 0)
    run(heartbeat, 0)
    assert.equal(heartbeat.due(5000), "ping")
    assert.isUndefined(heartbeat.due(5000))
    assert.equal(heartbeat.due(10_000), "timeout")
  })

  it("sends no PONG to a peer that never pings", () => {
    const heartbeat = new Heartbeat({interval: 0, timeout: 0}, 0)
    heartbeat.setReadingPaused(true, 0)
    assert.isEmpty(run(heartbeat, 1000))
  })

  it("gives a peer its whole TTL again after a stall, though a PING of its own is due", () => {
    const heartbeat = new Heartbeat({interval: 1000, timeout: 50, pingsAtOnce: true}, 0)
    run(heartbeat, 0)
    heartbeat.onActivity()
    heartbeat.onPing(500, 0)
    assert.equal(heartbeat.due(5000), "ping")
    assert.deepEqual(run(heartbeat, 10_000), ["timeout 5500"])
  })
})
