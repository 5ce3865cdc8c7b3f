import {assert} from "chai"
import dns from "node:dns"
import {lookUp} from "../../../src/transports/tcp/lookup.js"
import {NameWatcher} from "../../../src/transports/tcp/name-watcher.js"
import {program} from "../../support/child.js"
import {afterTest, scratchFolder} from "../../support/cleanup.js"
import {runInNamespace} from "../../support/namespace.js"
import {mockProbes, mockResolver} from "../../support/resolver.js"
import {until} from "../../support/sockets.js"

const addressesOf = name => new Promise(resolve => lookUp(name, 0, resolve))

/** Names that start with "dead" get no answer until the test gives one. */
function withDeadNames() {
  const asked = []
  const pending = []
  mockResolver(name => {
    asked.push(name)
    return name.startsWith("dead") ? new Promise(resolve => pending.push(resolve)) : ["192.0.2.1"]
  })
  return {asked, pending}
}

describe("lookups while a DNS server is silent", () => {
  it("take one thread between them, and one lookup for each name", async () => {
    const {asked, pending} = withDeadNames()
    const all = ["dead1", "dead2", "dead1", "dead2"].map(addressesOf)
    await addressesOf("localhost")
    assert.deepEqual(asked, ["dead1", "localhost"])
    pending[0](["192.0.2.7"])
    await until(() => pending.length === 2)
    pending[1](["192.0.2.8"])
    assert.deepEqual(
      (await Promise.all(all)).flat(),
      [7, 8, 7, 8].map(last => `192.0.2.${last}`),
    )
    assert.lengthOf(asked, 3)
  })

  it("do not hold up a name for which DNS answers, unless only about one family", async () => {
    const {asked} = withDeadNames()
    mockProbes((name, family) => (name === "dead2" && family === 6 ? dns.TIMEOUT : dns.NOTFOUND))
    afterTest(lookUp("dead1", 0, () => undefined))
    afterTest(lookUp("dead2", 0, () => undefined))
    assert.deepEqual(await addressesOf("alive.test"), ["192.0.2.1"])
    assert.deepEqual(asked, ["dead1", "alive.test"])
  })

  it("are not made for a caller that has left the line", async () => {
    const {asked, pending} = withDeadNames()
    const first = addressesOf("dead1")
    lookUp("dead2", 0, () => assert.fail("it had left"))()
    await until(() => pending.length === 1)
    pending[0]([])
    await first
    await addressesOf("alive.test")
    assert.deepEqual(asked, ["dead1", "alive.test"])
  })

  it("let a process end that has nothing else to do", async function () {
    const settings = `${scratchFolder()}/resolv.conf`
    const body = `
      await new Promise(bound => require("dgram").createSocket("udp4").bind(53, "127.0.0.1", bound).unref())
      globalThis.subscriber = new zmq.Subscriber()
      for (const name of "abcdef") subscriber.connect("tcp://" + name + ".test.:5555")
      process.on("exit", () => console.log("ended"))`
    const setUp = `ip link set lo up
      printf 'nameserver 127.0.0.1\\noptions timeout:1 attempts:1\\n' > ${settings}
      mount --bind ${settings} /etc/resolv.conf && exec "$@"`
    const command = ["--mount", "sh", "-c", setUp, "sh", process.execPath, "-e", program(body)]
    assert.equal(await runInNamespace(this, command), "ended\n")
  })
})

describe("a name whose IPv4 addresses are missing from an answer", () => {
  const [V4, V6] = ["192.0.2.1", "2001:db8::1"]
  for (const [code, expected] of [
    ["EAI_AGAIN", [V6, V4]],
    ["ENOTFOUND", [V6]],
  ])
    it(`has ${expected} if asking for those alone gives ${code}`, async () => {
      const results = []
      mockResolver((_, family) => {
        if (family === 4) throw Object.assign(new Error(), {code})
        return results.length === 0 ? [V4, V6] : [V6]
      })
      const watcher = new NameWatcher("half.test", 1, result => {
        if (results.push(result) === 2) watcher.stop()
      })
      watcher.refresh()
      await until(() => results.length === 2)
      assert.deepEqual(results[1], expected)
    })
})
