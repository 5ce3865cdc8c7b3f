import {assert} from "chai"
import {writeFileSync} from "node:fs"
import {join} from "node:path"
import {program, ROOT, start} from "../../support/child.js"
import {scratchFolder} from "../../support/cleanup.js"

const knows = flag => process.allowedNodeEnvironmentFlags.has(flag)
const PERMISSION = knows("--permission") ? "--permission" : "--experimental-permission"

/** What becomes of an ipc bind that makes a folder, and in how many threads a preload has run. */
async function bindWith(flagsFor, how, background) {
  const folder = scratchFolder()
  const [main, preload] = ["main.cjs", "a preload.cjs"].map(name => join(folder, name))
  writeFileSync(preload, `require("fs").writeSync(1, "preload ")`)
  const bind = `new zmq.Pull().bind("ipc://*")`
  writeFileSync(main, program(`console.log(await ${bind}.then(() => "bound", () => "refused"))`))
  const flags = flagsFor(folder, preload)
  const NODE_OPTIONS = how === "NODE_OPTIONS" ? flags.map(flag => `"${flag}"`).join(" ") : ""
  const env = {...process.env, NODE_OPTIONS, TMPDIR: folder, PUREZMQ_BACKGROUND: background}
  const {stdout, stderr} = await start(process.execPath, [...(NODE_OPTIONS ? [] : flags), main], {
    env,
  }).done
  return stdout.trim() || stderr
}

const restricted = folder => [
  PERMISSION,
  "--allow-worker",
  ...[ROOT, folder].flatMap(path => ["--allow-fs-read", path]),
  ...(knows("--allow-net") ? ["--allow-net"] : []),
]

describe("the flags of the I/O thread", () => {
  for (const how of ["the command line", "NODE_OPTIONS"])
    for (const [name, flagsFor, outcome] of [
      ["a restriction", restricted, "refused"],
      ["a permission", folder => [...restricted(folder), `--allow-fs-write=${folder}`], undefined],
      ["a preload", (_, preload) => ["-r", preload], "preload bound"],
      [
        "a restriction behind a preload and flags of the whole process",
        (folder, preload) => [
          ...["--title", "test", "--require", preload, "--max-old-space-size=512"],
          ...restricted(folder),
        ],
        "preload refused",
      ],
    ] as any)
      it(`act as without it: ${name}, from ${how}`, async () => {
        const without = await bindWith(flagsFor, how, "0")
        if (outcome) assert.equal(without, outcome)
        assert.equal(await bindWith(flagsFor, how, "1"), without)
      })
})
