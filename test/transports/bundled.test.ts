import {assert} from "chai"
import {buildSync} from "esbuild"
import {join} from "node:path"
import {Pull} from "../../src/index.js"
import {ROOT, start} from "../support/child.js"
import {scratchFolder} from "../support/cleanup.js"
import {bound, portOf, receiveText} from "../support/sockets.js"
import {relay, serve} from "../support/socks.js"
import {grouped, plainUdp} from "../support/udp.js"

describe("what udp and socksProxy need", () => {
  for (const [format, extension] of [
    ["cjs", "cjs"],
    ["esm", "mjs"],
  ] as const) {
    it(`is found in a one-file ${format} bundle`, async () => {
      const [plain, pull] = [await plainUdp(), await bound(Pull)]
      const proxy = await serve(client => relay(client, portOf(pull)))
      const contents = `
        import {Push} from "./dist/index.mjs"
        import {Radio} from "./dist/draft.mjs"
        const [radio, push] = [new Radio(), new Push({socksProxy: "${proxy.address}"})]
        radio.connect("${plain.endpoint}")
        radio.send("by udp", {group: "g"})
        push.connect("tcp://feed.invalid:1")
        push.waitForPeers().then(() => push.send(String("require" in globalThis)))`
      const cwd = scratchFolder()
      const outfile = join(cwd, `bundle.${extension}`)
      buildSync({
        stdin: {contents, resolveDir: ROOT},
        bundle: true,
        platform: "node",
        format,
        outfile,
      })
      assert.include(await start(process.execPath, [outfile], {cwd}).done, {code: 0, stderr: ""})
      assert.deepEqual(await plain.next(), grouped("g", "by udp"))
      assert.deepEqual(await receiveText(pull), ["false"])
    })
  }
})
