/** Programs' own tests, under runners that replace timers and globals. zeromq.js is the oracle. */
import {assert} from "chai"
import {cpSync, mkdirSync, symlinkSync} from "node:fs"
import {join} from "node:path"
import {ROOT, start} from "../support/child.js"
import {TLS} from "../support/x509.js"
import {packed, project} from "./support.js"

const TOOLS = {jest: "30", "jest-environment-jsdom": "30", vitest: "4"}

const IN_TEST = {FAKE_IN_TEST: "modern"}

function jest(config: object = {}): string[] {
  const settings = {
    testMatch: ["<rootDir>/jest.cjs"],
    transform: {},
    testTimeout: 10_000,
    ...config,
  }
  return ["../node_modules/jest/bin/jest.js", "--runInBand", "--config", JSON.stringify(settings)]
}

function vitest(environment: string, config = "plain"): string[] {
  const flags = ["--environment", environment, "--config", `vitest-${config}.config.mjs`]
  return ["../node_modules/vitest/vitest.mjs", "run", ...flags]
}

const JSDOM = {testEnvironment: "jsdom"}
const GLOBALLY = {fakeTimers: {enableGlobally: true}}

const RUNS: Record<string, [parameters: string[], env?: object]> = {
  Jest: [jest()],
  "Jest, with fake timers in a test": [jest(), IN_TEST],
  "Jest, with legacy fake timers in a test": [jest(), {FAKE_IN_TEST: "legacy"}],
  "Jest, with fake timers from the start": [jest(GLOBALLY)],
  "Jest and jsdom": [jest(JSDOM)],
  "Jest and jsdom, with fake timers in a test": [jest(JSDOM), IN_TEST],
  "Jest and jsdom, with fake timers from the start": [jest({...JSDOM, ...GLOBALLY})],
  "Jest and jsdom, with the I/O thread": [jest(JSDOM), {PUREZMQ_BACKGROUND: "1"}],
  Vitest: [vitest("node")],
  "Vitest, with fake timers in a test": [vitest("node"), IN_TEST],
  "Vitest, with fake timers from the start": [vitest("node", "fake")],
  "Vitest and jsdom": [vitest("jsdom")],
  "Vitest and jsdom, with fake timers in a test": [vitest("jsdom"), IN_TEST],
  "Vitest and jsdom, with fake timers from the start": [vitest("jsdom", "fake")],
  "node:test, with mock timers in a test": [["node-test.cjs"]],
  "timers that are numbers, as in Electron's renderer": [["electron.cjs"]],
}

/** The oracle doubles the time, so it runs only on request: after a change to the scenarios. */
const LIBRARIES = process.env.ORACLE ? ["zeromq.js", "purezmq"] : ["purezmq"]

describe("test runners", () => {
  let home: string
  before(() => {
    home = project("runners", {dependencies: {...TOOLS, zeromq: `file:${packed()}`}})
    for (const library of ["purezmq", "zeromq.js"])
      cpSync(join(__dirname, "runners"), join(home, library), {recursive: true})
    mkdirSync(join(home, "zeromq.js/node_modules"))
    symlinkSync(join(ROOT, "node_modules/zeromq"), join(home, "zeromq.js/node_modules/zeromq"))
  })

  for (const library of LIBRARIES) {
    describe(library, () => {
      for (const [name, [parameters, env]] of Object.entries(RUNS)) {
        it(`passes under ${name}`, async () => {
          const {code, stdout, stderr} = await start(process.execPath, parameters, {
            cwd: join(home, library),
            env: {
              ...process.env,
              NO_COLOR: "1",
              LIBRARY: library,
              TLS: JSON.stringify(TLS),
              ...env,
            },
            timeout: 40_000,
          }).done
          assert.equal(code, 0, stdout + stderr)
          // A process that runs out of work in the middle of a test can also end with 0.
          const count = library === "purezmq" ? 24 : 18
          assert.match(stdout + stderr, new RegExp(`\\b${count} passed|pass ${count}\\b`))
        })
      }
    })
  }
})
