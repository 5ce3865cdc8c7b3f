import {assert} from "chai"
import {spawnSync} from "node:child_process"
import {readFileSync} from "node:fs"
import {Dish} from "../../../src/draft.js"
import {captureWarnings, numbers, portOf, until} from "../../support/sockets.js"
import {boundUdp} from "../../support/udp.js"

/** Blocks this thread until all have been sent. */
function sendBurst(dish, count) {
  const program = `
    const socket = require("dgram").createSocket("udp4")
    const send = i => i === ${count} ? socket.close() : socket.send("\\x01g" + i, ${portOf(dish)}, "127.0.0.1", () => send(i + 1))
    send(0)`
  assert.equal(spawnSync(process.execPath, ["-e", program]).status, 0)
}

if (process.platform === "linux")
  describe("the kernel's buffer for udp", () => {
    // Linux grants twice its limit, and charges under 1 KiB for a small datagram.
    const limit = Number(readFileSync("/proc/sys/net/core/rmem_max", "utf8"))
    const count = Math.min(800, Math.floor(limit / 512))

    for (const options of [{}, {receiveBufferSize: limit}])
      it(`holds a burst while the program is busy: ${JSON.stringify(Object.keys(options))}`, async () => {
        const warnings = captureWarnings()
        const dish = await boundUdp(Dish, options)
        dish.join("g")
        sendBurst(dish, count)
        const received = []
        while (received.length < count) received.push(String((await dish.receive())[0]))
        assert.sameMembers(received, numbers(count))
        assert.isEmpty(warnings)
      })

    it("says so if the system grants less than was asked", async () => {
      const warnings = captureWarnings()
      await boundUdp(Dish, {receiveBufferSize: limit + 1024})
      await until(() => warnings.length > 0)
      assert.equal(warnings[0].code, "PUREZMQ_BUFFER_LIMITED")
    })
  })
