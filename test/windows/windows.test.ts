import {assert} from "chai"
import {theirDraft, theirs} from "../../interop/support/libraries.js"
import {AS_CLIENT, AS_SERVER, bound, echo, open, portOf} from "../support/sockets.js"
import {relay, serve} from "../support/socks.js"
import {plainUdp} from "../support/udp.js"
import {leaveWindows, prepareWindows, runOnWindows} from "./node.js"

const PASSED = {code: 0, output: "passed\n"}

describe("on Node for Windows", () => {
  before(prepareWindows)
  after(leaveWindows)

  for (const [mode, background] of [
    ["in the foreground", "0"],
    ["with background", "1"],
  ]) {
    const run = (scenario, given = {}) =>
      runOnWindows(["scenarios.cjs", scenario, JSON.stringify(given)], {
        PUREZMQ_BACKGROUND: background,
      })
    const passes = async (scenario, given?) => assert.deepEqual(await run(scenario, given), PASSED)

    describe(mode, function () {
      this.timeout(60_000)

      it("tcp, inproc and named pipes carry messages under each mechanism", () =>
        passes("exchange"))
      it("key files are saved, loaded and used", () => passes("keyFiles"))
      it("a pipe is found before its bind, and again after a restart", () => passes("pipeLife"))
      it("a pipe delivers all that another process sent before it ended", () =>
        passes("pipeLinger"))
      it("a pipe has one owner", async function () {
        const result = await run("pipeInUse")
        if (result.output === "skipped\n") this.skip()
        assert.deepEqual(result, PASSED)
      })
      it("ipc takes only the name of a local pipe", () => passes("pipeNames"))

      it("tcp reaches libzmq under CURVE, directly and through socksProxy", async () => {
        const server = await bound(theirs.Router, AS_SERVER)
        void echo(server)
        const proxy = await serve(client => relay(client, portOf(server)))
        await passes("tcp", {
          endpoint: server.lastEndpoint,
          options: AS_CLIENT,
          proxy: proxy.address,
        })
      })

      it("udp reaches libzmq, after a port that nobody has bound", async () => {
        const [free, gone] = [await plainUdp(), await plainUdp()]
        await Promise.all([free.close(), gone.close()])
        const server = open(theirDraft.Datagram)
        await server.bind(free.endpoint)
        void echo(server)
        await passes("udp", {server: free.address, gone: gone.address})
      })
    })
  }
})
