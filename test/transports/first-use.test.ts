import {assert} from "chai"
import {buildSync} from "esbuild"
import {join} from "node:path"
import {Pull} from "../../src/index.js"
import {ROOT, start, startProgram} from "../support/child.js"
import {scratchFolder} from "../support/cleanup.js"
import {bound, portOf, receiveText} from "../support/sockets.js"
import {relay, serve} from "../support/socks.js"
import {grouped, plainUdp} from "../support/udp.js"

describe("loading the package", () => {
  it("leaves Node's slow modules for when they are needed", async () => {
    const {stdout} = await start(process.execPath, [
      "-e",
      `const before = new Set(process.moduleLoadList); require("./dist/index.js")
      console.log(process.moduleLoadList.filter(name => !before.has(name)).join("\\n"))`,
    ]).done
    assert.include(stdout, "NativeModule net")
    assert.notMatch(stdout, /^NativeModule (crypto|tls|https?|dgram|zlib)$/m)
  })

  it("reads one file of ours for a tcp program, and no package", async () => {
    const {stdout} = await startProgram(`
      const context = new zmq.Context({background: false})
      const [pull, push] = [new zmq.Pull({context}), new zmq.Push({context})]
      await pull.bind("tcp://127.0.0.1:*")
      push.connect(pull.lastEndpoint)
      await Promise.all([push.send("hello"), pull.receive()])
      console.log(Object.keys(require.cache).map(path => require("path").basename(path)).join())`)
      .done
    assert.equal(stdout, "index.js,core.js\n")
  })

  it("gives a later part the same core, though the module cache has been emptied", async () => {
    const {stdout, stderr} = await startProgram(`
      for (const path in require.cache) delete require.cache[path]
      const [server, client] = [new zmq.Router(), new zmq.Dealer()]
      await server.bind("ws://127.0.0.1:*")
      void server.serve(frames => frames)
      client.connect(server.lastEndpoint)
      console.log(String(await client.request("hello")), Object.keys(require.cache).some(path => path.endsWith("core.js")))
      server.close()`).done
    assert.equal(stdout, "hello false\n", stderr)
  })
})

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
