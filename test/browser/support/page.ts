import {buildSync} from "esbuild"
import {basename, join} from "node:path"
import {open} from "../../support/sockets.js"
import {emptyTab, REMOTE_HOST} from "./browser.js"
import {type Files, serve, type SiteOptions} from "./site.js"

let files: Files | undefined

function bundle(): Files {
  const {outputFiles} = buildSync({
    entryPoints: [join(__dirname, "kit.mjs")],
    bundle: true,
    splitting: true,
    format: "esm",
    outdir: "/",
    write: false,
  })
  const scripts = outputFiles.map(({path, contents}) => [`/${basename(path)}`, contents])
  return {"/": "<!doctype html>", "/next.html": "<!doctype html>", ...Object.fromEntries(scripts)}
}

/** A page that has the built package, but for the files whose paths match `without`. */
export async function openPage({without, ...options}: SiteOptions & {without?: RegExp} = {}) {
  // First, so that its check at the end of the test comes after the site has closed.
  const tab = await emptyTab()
  const served = Object.entries((files ??= bundle())).filter(([path]) => !without?.test(path))
  const site = await serve(Object.fromEntries(served), options)
  const isSecure = options.server !== undefined && "setSecureContext" in options.server
  const origin = isSecure ? `https://${REMOTE_HOST}:${site.port}` : site.origin
  await tab.goto(origin)
  const globalsBefore = await tab.evaluate(() => Object.getOwnPropertyNames(globalThis))
  const kit = await tab.evaluateHandle('import("/kit.js")')
  return {
    ...site,
    origin,
    tab,
    globalsBefore,

    /** Runs a function in the page, on the exports of kit.mjs. It can see nothing else of the test. */
    run(action: (kit: any, argument: any) => unknown, argument?: unknown): Promise<any> {
      return kit.evaluate(action, argument)
    },

    /** A socket in Node that this page may connect to. */
    async server(Type, options = {}, endpoint = "ws://127.0.0.1:*/zmq") {
      const socket = open(Type, {webSocketOrigins: [origin], ...options})
      await socket.bind(endpoint)
      return socket
    },

    /** The text of the next warning on the console that has this code. */
    warning(code: string): Promise<string> {
      return new Promise(resolve => {
        tab.on("console", line => line.text().includes(code) && resolve(line.text()))
      })
    },
  }
}
