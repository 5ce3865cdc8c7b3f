import {assert} from "chai"
import {cpSync, mkdirSync, symlinkSync, writeFileSync} from "node:fs"
import {basename, join} from "node:path"
import {pathToFileURL} from "node:url"
import {describeWithPython} from "../interop/support/libraries.js"
import {blocksOf} from "./support/docs.js"
import {findPython} from "../scripts/python.js"
import {ROOT, start} from "./support/child.js"
import {scratchFolder} from "./support/cleanup.js"

const ENDPOINT = "tcp://127.0.0.1:5555"
const blocks = ["guide", "python"].flatMap(page => blocksOf(join(ROOT, `docs/${page}.md`)))
const commands = blocks.filter(({language}) => language === "sh").map(({code}) => code)

/** Each program has its file's name in its first line. */
const programs = new Map(
  blocks
    .filter(({language}) => language !== "sh")
    .map(({code}) => [/^\S+ (.*)/.exec(code)[1], code]),
)

/** A reader's project, which has the package installed. */
function project() {
  const cwd = scratchFolder()
  mkdirSync(join(cwd, "node_modules"))
  symlinkSync(ROOT, join(cwd, "node_modules/purezmq"))
  const launch = (interpreter, name, endpoint = ENDPOINT) => {
    writeFileSync(join(cwd, name), programs.get(name).replace(ENDPOINT, endpoint))
    // The guide says to use tsx where Node cannot run TypeScript itself.
    const needsTsx = name.endsWith(".mts") && !process.features.typescript
    const loader = needsTsx ? ["--import", pathToFileURL(require.resolve("tsx")).href] : []
    return start(interpreter, [...loader, name], {cwd})
  }
  return {
    launch,
    async type(line) {
      const [, copied] = /^cp (\S+) \.$/.exec(line) ?? []
      if (copied) return cpSync(join(cwd, copied), join(cwd, basename(copied)))
      const [, rest] = /^npx purezmq (.*)/.exec(line)
      const parameters = [join(ROOT, "dist/cli.js"), ...rest.split(" ")]
      assert.equal((await start(process.execPath, parameters, {cwd}).done).code, 0)
    },
    /** The comments after a program's `print` or `console.log` calls are what it prints. */
    async check(interpreter, name, endpoint?) {
      const prints = programs.get(name).matchAll(/(?:print|console\.log)\(.*(?:\/\/|#) (.*\n)/g)
      const shown = [...prints].map(([, line]) => line).join("")
      const {done} = launch(interpreter, name, endpoint)
      assert.include(await done, {code: 0, stdout: shown, stderr: ""})
    },
  }
}

describe("the guide", () => {
  it("has no program that is not run here", () => {
    assert.sameMembers(
      [...programs.keys()],
      ["service.mts", "client.mts", "client.py", "service.py", "caller.py", "jobs.mts"],
    )
  })

  it("leads from keygen to a service that Node and Python call, and that stops on Ctrl-C", async function () {
    const {type, launch, check} = project()
    await Promise.all(commands.join("").trim().split("\n").map(type))
    const service = launch(process.execPath, "service.mts", "tcp://127.0.0.1:*")
    const endpoint = (await service.line()).split(" ").pop()
    const python = findPython("zmq")
    await check(process.execPath, "client.mts", endpoint)
    if (python !== undefined) await check(python, "client.py", endpoint)
    service.child.kill("SIGINT")
    assert.equal(await service.line(), "stopped")
    assert.include(await service.done, {code: 0, stderr: ""})
    if (python !== undefined) return
    assert.isUndefined(process.env.CI, "no Python here can import zmq")
    this.skip()
  })

  describeWithPython("with Python", "zmq", "python3-zmq", python => {
    it("has a service that the same client calls, and so does one in Python", async () => {
      const {type, launch, check} = project()
      await Promise.all(commands.join("").trim().split("\n").map(type))
      const service = launch(python, "service.py", "tcp://127.0.0.1:*")
      const endpoint = (await service.line()).split(" ").pop()
      await check(process.execPath, "client.mts", endpoint)
      await check(python, "caller.py", endpoint)
      service.child.kill("SIGINT")
      assert.equal(await service.line(), "stopped")
      assert.include(await service.done, {code: 0, stderr: ""})
    })
  })

  it("shows consume", () => project().check(process.execPath, "jobs.mts"))
})

describe("a page's opening example", () => {
  for (const [page, stdout] of Object.entries({services: "hello, Ada\n", streams: "3\n2\n1\n"})) {
    it(`runs and ends, for ${page}`, async () => {
      const [{code}] = blocksOf(join(ROOT, `docs/${page}.md`))
      const onAnyPort = code
        .replace(ENDPOINT, "tcp://127.0.0.1:*")
        .replace(`"${ENDPOINT}"`, "router.lastEndpoint")
      const {done} = start(process.execPath, ["--input-type=module", "-e", onAnyPort])
      assert.include(await done, {code: 0, stdout, stderr: ""})
    })
  }
})
