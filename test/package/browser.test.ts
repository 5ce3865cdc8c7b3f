/** `purezmq/browser` as a web application gets it: from the tarball, through a build with no settings. */
import {assert} from "chai"
import {cpSync, readdirSync, readFileSync, statSync} from "node:fs"
import {join} from "node:path"
import {gzipSync} from "node:zlib"
import {Reply} from "../../src/index.js"
import {BROWSER, emptyTab} from "../browser/support/browser.js"
import {serve} from "../browser/support/site.js"
import {AS_SERVER, echo, open, SERVER} from "../support/sockets.js"
import {packed, project, run} from "./support.js"

const FILES = {
  "index.html": '<!doctype html><script type="module" src="/main.js"></script>',
  // It keeps every export, so that the size is that of all of them.
  "main.js": 'import * as zmq from "purezmq/browser"\nglobalThis.zmq = zmq',
  "page.mts": `
    import {curveKeyPair, loadCrypto, type Message, Subscriber} from "purezmq/browser"
    // @ts-expect-error: a page has no files
    import {loadCertificate} from "purezmq/browser"

    await loadCrypto()
    const subscriber = new Subscriber({curveSecretKey: curveKeyPair().secretKey})
    subscriber.events.on("handshake", ({peer}) => (document.title = peer.publicKey ?? ""))
    for await (const [frame] of subscriber) {
      const message: Message = frame
      document.body.append(message.toString("hex"), new TextDecoder().decode(message))
    }`,
}

const ESBUILD = "esbuild main.js --bundle --format=esm --splitting --log-level=warning"

/** Each is given its output folder last. */
const BUILDS = {
  esbuild: `${ESBUILD} --outdir=`,
  "esbuild --minify": `${ESBUILD} --minify --outdir=`,
  Vite: "vite build --outDir=",
}

function filesIn(folder: string): string[] {
  const names = readdirSync(folder, {recursive: true, encoding: "utf8"})
  return names.filter(name => statSync(join(folder, name)).isFile())
}

describe("purezmq/browser, installed", () => {
  let home: string
  before(() => {
    const dependencies = {purezmq: `file:${packed()}`}
    const devDependencies = {esbuild: "0.28", vite: "8", typescript: "6", "@types/node": "20"}
    home = project("browser", {type: "module", dependencies, devDependencies}, FILES)
  })

  function tool(command: string): void {
    const [name, ...parameters] = command.split(" ")
    run(join(home, "node_modules/.bin", name), parameters, home)
  }

  for (const [name, command] of Object.entries(BUILDS)) {
    it(`is built by ${name}, runs in ${BROWSER}, and fetches libsodium only for CURVE`, async () => {
      const out = name.replace(/\W/g, "")
      tool(command + out)
      if (name !== "Vite") cpSync(join(home, "index.html"), join(home, out, "index.html"))
      const files = Object.fromEntries(
        filesIn(join(home, out)).map(file => [
          file === "index.html" ? "/" : `/${file}`,
          readFileSync(join(home, out, file)),
        ]),
      )
      const {origin, fetched} = await serve(files)
      const tab = await emptyTab()
      await tab.goto(origin)

      /** Returns the gzipped size of the scripts that this made the page fetch. */
      async function roundTrip(asServer: object, asClient: object): Promise<number> {
        const server = open(Reply, {...asServer, webSocketOrigins: [origin]})
        await server.bind("ws://127.0.0.1:*")
        void echo(server)
        const answer = await tab.evaluate(
          async ([endpoint, options]) => {
            const client = new globalThis.zmq.Request(options)
            client.connect(endpoint)
            await client.send("hello")
            return String(await client.receive())
          },
          [server.lastEndpoint, asClient],
        )
        assert.equal(answer, "hello")
        const scripts = fetched.splice(0).filter(path => path !== "/")
        return scripts.reduce((total, path) => total + gzipSync(files[path]).length, 0)
      }

      const size = await roundTrip({}, {})
      const libsodium = await roundTrip(AS_SERVER, {curveServerKey: SERVER.publicKey})
      console.log(`      ${name}: ${size} bytes gzipped, and ${libsodium} for libsodium`)
      assert.isAbove(libsodium, 0)
    })
  }

  for (const resolution of ["preserve --moduleResolution bundler", "nodenext"]) {
    it(`has declarations that compile for a page, with --module ${resolution}`, () => {
      const flags = "--noEmit --strict --skipDefaultLibCheck --target es2022 --lib es2022,dom"
      tool(`tsc page.mts ${flags} --module ${resolution}`)
    })
  }

  it("has the licences of the packages that it holds", () => {
    const text = readFileSync(
      join(home, "node_modules/purezmq/dist/THIRD-PARTY-LICENSES.txt"),
      "utf8",
    )
    for (const name of ["buffer", "base64-js", "ieee754", "eventemitter3"])
      assert.include(text, `== ${name} `)
  })
})
