// A live feed from libzmq, plotted in a web page.
//
//   npm run demo:browser
//
//   publisher.mjs ── tcp ──▶ bridge.mjs ── WebSocket, under CURVE ──▶ page/main.mjs
import {spawn} from "node:child_process"
import {once} from "node:events"
import {readFile} from "node:fs/promises"
import {createServer} from "node:http"
import {basename} from "node:path"
import {createInterface} from "node:readline"
import {fileURLToPath} from "node:url"
import {build} from "esbuild"
import {bridge} from "./bridge.mjs"

const here = name => fileURLToPath(new URL(name, import.meta.url))

const publisher = spawn(process.execPath, [here("publisher.mjs")], {
  stdio: ["ignore", "pipe", "inherit"],
})
publisher.on("exit", () => process.exit(1))
process.on("exit", () => publisher.kill())
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit())
const [feed] = await once(createInterface(publisher.stdout), "line")

// An ordinary build. Splitting puts libsodium in a file of its own.
const {outputFiles} = await build({
  entryPoints: [here("page/main.mjs")],
  bundle: true,
  splitting: true,
  format: "esm",
  outdir: "out",
  write: false,
})
const files = new Map([
  ["/", ["text/html", await readFile(here("page/index.html"))]],
  ...outputFiles.map(({path, contents}) => [`/${basename(path)}`, ["text/javascript", contents]]),
])

const server = createServer(({url}, response) => {
  const [type, body] = files.get(url) ?? ["text/plain", "Not found"]
  response.writeHead(files.has(url) ? 200 : 404, {"content-type": type}).end(body)
})
await once(server.listen(0, "127.0.0.1"), "listening")
const origin = `http://127.0.0.1:${server.address().port}`

// The page trusts this key as far as it trusts its own code. Beyond loopback, both need https.
files.set("/server-key", ["text/plain", await bridge(feed, server, origin)])
console.log(`libzmq publishes on ${feed}. Open ${origin}`)
