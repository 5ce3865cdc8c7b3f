import {assert} from "chai"
import {Heartbeat} from "../../src/zmtp/heartbeat.js"

/** Runs an ideal timer until `end`, and returns what was due when. */
function run(heartbeat, end) {
  const log = []
  for (let now; (now = heartbeat.deadline) <= end;) {
    const duty = heartbeat.due(now)
    log.push(`${duty} ${now}`)
    if (duty === "give up") break
  }
  return log
}

describe("a heartbeat", () => {
  it("gives up within interval plus timeout of the last sign of life", () => {
    const heartbeat = new Heartbeat({interval: 100, timeout: 250}, 0)
    assert.deepEqual(run(heartbeat, 0), ["ping 0"])
    heartbeat.heard()
    assert.deepEqual(run(heartbeat, 1000), ["ping 100", "ping 200", "ping 300", "give up 350"])
  })

  it("never gives up with a timeout of 0", () => {
    assert.notInclude(run(new Heartbeat({interval: 100, timeout: 0}, 0), 1000).join(), "give up")
  })

  it("holds the peer to its own TTL", () => {
    const heartbeat = new Heartbeat({interval: 0, timeout: 0}, 0)
    assert.equal(heartbeat.deadline, Infinity)
    heartbeat.pinged(300, 50)
    assert.deepEqual(run(heartbeat, 1000), ["give up 350"])
  })

  it("does not judge a peer that it is not listening to, and reassures one that pings", () => {
    const heartbeat = new Heartbeat({interval: 100, timeout: 10}, 0)
    heartbeat.pinged(10, 0)
    heartbeat.setReadingPaused(true, 0)
    assert.deepEqual(run(heartbeat, 100), ["ping 0", "reassure 50", "ping 100", "reassure 100"])
    heartbeat.setReadingPaused(false, 110)
    assert.deepEqual(run(heartbeat, 1000), ["ping 200", "give up 210"])
  })

  it("excuses one deadline that passed while it was stalled itself, but not two", () => {
    const heartbeat = new Heartbeat({interval: 100, timeout: 100}, 0)
    run(heartbeat, 0)
    assert.equal(heartbeat.due(5000), "ping")
    assert.isUndefined(heartbeat.due(5000))
    assert.equal(heartbeat.due(10_000), "give up")
  })

  it("does not reassure a peer that never pings", () => {
    const heartbeat = new Heartbeat({interval: 0, timeout: 0}, 0)
    heartbeat.setReadingPaused(true, 0)
    assert.isEmpty(run(heartbeat, 1000))
  })

  it("gives a peer its whole TTL again after a stall, though a PING of its own is due", () => {
    const heartbeat = new Heartbeat({interval: 1000, timeout: 50}, 0)
    run(heartbeat, 0)
    heartbeat.heard()
    heartbeat.pinged(500, 0)
    assert.equal(heartbeat.due(5000), "ping")
    assert.deepEqual(run(heartbeat, 10_000), ["give up 5500"])
  })
})
