import {assert} from "chai"
import {existsSync} from "node:fs"
import {delimiter, join} from "node:path"
import {chromium, type Page} from "playwright-core"
import {afterTest} from "../../support/cleanup.js"

/** A name for loopback that a browser does not trust as it does 127.0.0.1. */
export const REMOTE_HOST = "purezmq.test"

const FLAGS = [
  ...["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
  ...["--disable-background-networking", "--disable-component-update"],
  // No other name resolves, so nothing leaves this machine.
  `--host-resolver-rules=MAP ${REMOTE_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
]

let launched: Promise<Page> | undefined

function findChromium(): string {
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap(folder => ["chromium", "chromium-browser"].map(name => join(folder, name)))
  const found = process.env.CHROMIUM ?? onPath.find(existsSync)
  if (found) return found
  throw new Error("These tests need Chromium: put it on PATH, or set CHROMIUM to its path")
}

after(async () => (await launched)?.context().browser().close())

async function launch(): Promise<Page> {
  const browser = await chromium.launch({executablePath: findChromium(), args: FLAGS})
  // The tests make their own certificates.
  const tab = await browser.newPage({ignoreHTTPSErrors: true})
  // tsx wraps each named function in a call of this, and a test's functions are sent as their source.
  await tab.addInitScript("globalThis.__name = value => value")
  return tab
}

/**
 * The run's one tab, since each new one would cost a process. It is emptied when the test ends, and
 * an error that its page has left uncaught then fails the test.
 */
export async function emptyTab(): Promise<Page> {
  const tab = await (launched ??= launch())
  const uncaught: string[] = []
  tab.on("pageerror", error => uncaught.push(error.message))
  afterTest(async () => {
    await tab.goto("about:blank")
    await tab.unrouteAll()
    for (const event of ["pageerror", "websocket"]) tab.removeAllListeners(event)
    assert.deepEqual(uncaught, [])
  })
  return tab
}
