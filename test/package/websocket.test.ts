import {assert} from "chai"
import {buildSync} from "esbuild"
import {join} from "node:path"
import {theirs} from "../../interop/support/libraries.js"
import {start} from "../support/child.js"
import {AS_SERVER, echo, SERVER} from "../support/sockets.js"
import {boundAt} from "../support/websocket.js"
import {TLS} from "../support/x509.js"
import {folder, packed, project} from "./support.js"

/** A request goes to our own wss:// server, which asks libzmq over ws://. */
const ROUND_TRIP = `
async function main() {
  const {PEER_ENDPOINT, PEER_KEY, TLS} = process.env
  const tls = JSON.parse(TLS)
  const [client, server] = [new Request({tls}), new Reply({tls})]
  const onward = new Request({curveServerKey: PEER_KEY})
  await server.bind("wss://127.0.0.1:*/zmq")
  client.connect(server.lastEndpoint)
  onward.connect(PEER_ENDPOINT)
  await client.send("ok".repeat(100_000))
  await server.send(await onward.request(await server.receive()))
  const [reply] = await client.receive()
  console.log(String(reply) === "ok".repeat(100_000) ? "ok" : "it differs")
}
main()`

const PROGRAMS = {
  "require.cjs": `const {Reply, Request} = require("purezmq")${ROUND_TRIP}`,
  "import.mjs": `import {Reply, Request} from "purezmq"${ROUND_TRIP}`,
}

describe("WebSockets from a one-file bundle", () => {
  let home
  before(() => (home = project("ws", {dependencies: {purezmq: `file:${packed()}`}}, PROGRAMS)))

  for (const [format, extension] of [
    ["cjs", "cjs"],
    ["esm", "mjs"],
  ] as const)
    for (const form of Object.keys(PROGRAMS))
      it(`run ${form} as ${format}, from an empty folder, in both modes`, async () => {
        const cwd = folder(`ws-${format}-${form}`)
        const outfile = join(cwd, `bundle.${extension}`)
        const entryPoints = [join(home, form)]
        const {warnings} = buildSync({entryPoints, bundle: true, platform: "node", format, outfile})
        assert.isEmpty(warnings)
        const peer = await boundAt(theirs.Reply, AS_SERVER)
        void echo(peer)
        for (const PUREZMQ_BACKGROUND of ["0", "1"]) {
          const env = {
            ...process.env,
            PEER_ENDPOINT: peer.lastEndpoint,
            PEER_KEY: SERVER.publicKey,
            TLS: JSON.stringify(TLS),
            PUREZMQ_BACKGROUND,
          }
          const {done} = start(process.execPath, [outfile], {cwd, env, timeout: 60_000})
          assert.include(await done, {code: 0, stdout: "ok\n", stderr: ""})
        }
      })
})
