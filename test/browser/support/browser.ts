import {assert} from "chai"
import {existsSync} from "node:fs"
import {delimiter, join} from "node:path"
import {type Browser, launch, type Page} from "puppeteer-core"
import {afterTest} from "../../support/cleanup.js"
import {chromiumOptions} from "./chromium.js"
import {firefoxOptions} from "./firefox.js"

/** A name for loopback that a browser does not trust as it does 127.0.0.1. */
export const REMOTE_HOST = "purezmq.test"

const BROWSERS = {
  chromium: {options: chromiumOptions, commands: ["chromium", "chromium-browser"]},
  firefox: {options: firefoxOptions, commands: ["firefox-esr", "firefox"]},
}

/** The browser of this run. */
export const BROWSER = (process.env.TEST_BROWSER ?? "chromium") as keyof typeof BROWSERS
assert.oneOf(BROWSER, Object.keys(BROWSERS), "TEST_BROWSER")

const UNCAUGHT = "uncaught in the page: "

let launched: Promise<Browser> | undefined

after(async () => (await launched)?.close())

function launchBrowser(): Promise<Browser> {
  const {options, commands} = BROWSERS[BROWSER]
  const variable = BROWSER.toUpperCase()
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap(folder => commands.map(name => join(folder, name)))
  const executablePath = process.env[variable] ?? onPath.find(existsSync)
  // The tests make their own certificates.
  if (executablePath)
    return launch({...options(REMOTE_HOST), executablePath, acceptInsecureCerts: true})
  throw new Error(`These tests need ${commands[0]}: put it on PATH, or set ${variable} to its path`)
}

async function newTab(): Promise<Page> {
  const context = await (await (launched ??= launchBrowser())).createBrowserContext()
  const tab = await context.newPage()
  // Mocha's is the one time limit.
  tab.setDefaultTimeout(0)
  // tsx wraps each named function in a call of this, and a test's functions are sent as their source.
  await tab.evaluateOnNewDocument("globalThis.__name = value => value")
  return tab
}

/**
 * A tab that shares nothing with another test's: a browser keeps old pages alive, and remembers
 * which connections failed. An error that its page has left uncaught fails the test.
 */
export async function emptyTab(): Promise<Page> {
  const tab = await newTab()
  const uncaught: string[] = []
  // Not `pageerror`, which in Firefox is also each connection or script that the browser refuses.
  await tab.evaluateOnNewDocument(prefix => {
    addEventListener("error", ({message}) => console.error(prefix + message))
    addEventListener("unhandledrejection", ({reason}) => console.error(prefix + reason))
  }, UNCAUGHT)
  tab.on("console", line => line.text().startsWith(UNCAUGHT) && uncaught.push(line.text()))
  afterTest(async () => {
    await tab.browserContext().close()
    assert.deepEqual(uncaught, [])
  })
  return tab
}
