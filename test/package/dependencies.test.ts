import {assert} from "chai"
import {readFileSync, renameSync, writeFileSync} from "node:fs"
import {createRequire} from "node:module"
import {join} from "node:path"
import {dependencies} from "../../package.json"
import {Pull} from "../../src/index.js"
import {start} from "../support/child.js"
import {bound, portOf} from "../support/sockets.js"
import {relay, serve} from "../support/socks.js"
import {packed, project} from "./support.js"

/** Uses every dependency and most features, once its standard input has ended. */
const PROGRAM = `
const zmq = require("purezmq")
console.log("loaded")
process.stdin.resume().on("end", async () => {
  const {publicKey, secretKey} = zmq.curveKeyPair()
  const server = new zmq.Router({curveServer: true, curveSecretKey: Buffer.from(JSON.stringify(secretKey))})
  server.events.on("handshake", () => undefined)
  void server.serve(frames => frames)
  for (const endpoint of ["ipc://*", "ws://127.0.0.1:*"]) {
    await server.bind(endpoint)
    const client = new zmq.Dealer({curveServerKey: publicKey})
    client.connect(server.lastEndpoint)
    await client.request("hello")
    client.close()
  }
  const proxied = new zmq.Push({socksProxy: process.env.PROXY})
  proxied.connect("tcp://feed.invalid:1")
  await proxied.waitForPeers()
  server.close()
  console.log("ok")
})`

async function launch(cwd, PUREZMQ_BACKGROUND) {
  const pull = await bound(Pull)
  const proxy = await serve(client => relay(client, portOf(pull)))
  const env = {...process.env, PUREZMQ_BACKGROUND, PROXY: proxy.address}
  const child = start(process.execPath, ["program.cjs"], {cwd, env})
  while ((await child.line()) !== "loaded");
  return async () => {
    child.child.stdin.end()
    const {code, stdout, stderr} = await child.done
    assert.deepEqual([code, stderr], [0, ""])
    return stdout.split("\n")
  }
}

const install = name =>
  project(name, {dependencies: {purezmq: `file:${packed()}`}}, {"program.cjs": PROGRAM})

describe("the installed dependencies", () => {
  const names = [
    "libsodium-wrappers",
    "libsodium",
    "ws",
    "socks",
    "eventemitter3",
    "fastest-levenshtein",
    "z85-codec",
  ]
  /** It reads key files, which only the program's thread does. */
  const decoder = "whatwg-encoding"
  let home

  before(() => {
    home = install("patched")
    for (const name of [...names, decoder]) {
      const file = createRequire(join(home, "program.cjs")).resolve(name)
      const thread = 'require("worker_threads").isMainThread ? "main" : "I/O"'
      const patch = `require("fs").writeSync(1, "${name} in " + (${thread}) + "\\n")`
      writeFileSync(file, `${readFileSync(file, "utf8")}\n;${patch}\n`)
    }
  })

  it("are all declared", () => assert.hasAllKeys(dependencies, [...names, decoder]))

  for (const [thread, background] of [
    ["main", "0"],
    ["I/O", "1"],
  ])
    it(`are what runs in the ${thread} thread`, async () => {
      const lines = await (await launch(home, background))()
      assert.includeMembers(lines, [...names.map(name => `${name} in ${thread}`), "ok"])
      assert.isAbove(lines.indexOf(`${decoder} in main`), lines.indexOf("loaded"))
    })
})

describe("a process whose package folder is taken away", () => {
  for (const background of ["0", "1"])
    it(`carries on, with PUREZMQ_BACKGROUND=${background}`, async () => {
      const home = install(`replaced-${background}`)
      const finish = await launch(home, background)
      renameSync(join(home, "node_modules/purezmq"), join(home, "old"))
      assert.include(await finish(), "ok")
    })
})
