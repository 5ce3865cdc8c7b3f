import {assert} from "chai"
import {afterTest} from "../../test/support/cleanup.js"
import {ours, theirs} from "../support/libraries.js"

const CLASSES = [
  "Context",
  "Pair",
  "Publisher",
  "Subscriber",
  "Request",
  "Reply",
  "Dealer",
  "Router",
  "Pull",
  "Push",
  "XPublisher",
  "XSubscriber",
  "Stream",
]
const VALUES = [
  -2,
  -1,
  0,
  1,
  1.7,
  150,
  10_000_000,
  2 ** 31,
  true,
  false,
  null,
  undefined,
  "",
  "text",
  Buffer.from("bytes"),
  "x".repeat(256),
  {},
]

/** Not options. */
const STATE = ["events", "context", "closed", "readable", "writable"]
/** zeromq.js declares these readable, and throws when they are read. */
const UNREADABLE_THERE = /^(mandatory|tcpAcceptFilter|curve(Public|Server)Key|vmci.*)$/
/** Their values are checked differently on purpose: see docs/migrating.md. */
const STRICTER_HERE = /^(curve.*Key|socksProxy|interface|verbosity|vmci.*)$/

function accessors(Class) {
  const found = new Map()
  for (let p = Class.prototype; p !== Object.prototype; p = Object.getPrototypeOf(p)) {
    for (const [name, {get, set}] of Object.entries(Object.getOwnPropertyDescriptors(p))) {
      if ((get || set) && !STATE.includes(name)) found.set(name, {reads: !!get, writes: !!set})
    }
  }
  return found
}

function outcome(action) {
  try {
    return {value: action()}
  } catch (error) {
    return {error: error.code ?? error.message}
  }
}

describe("options, beside zeromq.js", () => {
  it("has the same exports, and more", () => {
    assert.includeMembers(
      Object.keys(ours),
      Object.keys(theirs).filter(name => name !== "default"),
    )
    assert.equal(ours.version, theirs.version)
    assert.includeMembers(Object.keys(ours.capability), Object.keys(theirs.capability))
  })

  for (const type of CLASSES) {
    it(`${type} has the same options, defaults and checks`, () => {
      const ourAccessors = accessors(ours[type])
      const create = zmq =>
        type === "Context" ? new zmq.Context() : new zmq[type]({context: new zmq.Context()})
      const [a, b] = [create(ours), create(theirs)]
      if (type !== "Context") afterTest(() => [a, b].forEach(socket => socket.close()))
      const additions = [
        "peers",
        "stats",
        "curveAuthenticator",
        "curveSecretKeys",
        "plainAuthenticator",
        "maxPeerMemory",
        "maxCallsPerPeer",
        "sharedFrames",
        "ipcTakeover",
        "tls",
        "webSocketOrigins",
        "background",
      ]
      assert.sameMembers(
        [...ourAccessors.keys()].filter(name => !additions.includes(name)),
        [...accessors(theirs[type]).keys()],
      )

      const read = (target, name) => (UNREADABLE_THERE.test(name) ? undefined : target[name])
      for (const [name, access] of accessors(theirs[type])) {
        assert.deepEqual(ourAccessors.get(name), access, name)
        assert.deepEqual(
          outcome(() => read(a, name)),
          outcome(() => read(b, name)),
          name,
        )
      }
      for (const [name, {writes}] of accessors(theirs[type])) {
        if (!writes || STRICTER_HERE.test(name)) continue
        for (const value of VALUES) {
          const assign = target => outcome(() => ((target[name] = value), read(target, name)))
          // zeromq.js keeps the old name when a PLAIN option is cleared, and changes the mechanism.
          if (name.startsWith("plain") && value === null) continue
          assert.deepEqual(assign(a), assign(b), `${name} = ${String(value).slice(0, 20)}`)
        }
      }
    })
  }
})
