import {spawnSync} from "node:child_process"
import {join} from "node:path"
import {buildSync} from "esbuild"
import {findPython} from "../scripts/python.js"
import {type Case, isPortable} from "./cases.js"

export const BASELINE = "zeromq.js"
export const OURS = "purezmq"
export const OURS_NATIVE = "purezmq + sodium-native"
export const OURS_BACKGROUND = "purezmq, background"
export const OURS_SHARED = "purezmq, sharedFrames"

export const LIBRARIES = {
  [OURS]: join(__dirname, "../dist/index.js"),
  [BASELINE]: require.resolve("zeromq"),
}

export interface Contender {
  readonly name: string
  readonly command: string[]
  readonly env?: Record<string, string>
  runs(test: Case): boolean
}

/** Returns those that are installed, and for each of the others a line on how to get it. */
export function findContenders(scratch: string): {contenders: Contender[]; skipped: string[]} {
  const peer = join(scratch, "peer.js")
  buildSync({entryPoints: [join(__dirname, "peer.ts")], outfile: peer, format: "cjs"})
  const node = (library: string): string[] => [process.execPath, peer, library]
  const always = (): boolean => true

  const contenders: Contender[] = [
    {name: OURS, command: node(LIBRARIES[OURS]), env: {PUREZMQ_NO_NATIVE: "1"}, runs: always},
    {
      name: OURS_SHARED,
      command: node(LIBRARIES[OURS]),
      env: {PUREZMQ_NO_NATIVE: "1", BENCH_SHARED_FRAMES: "1"},
      runs: test => test.shape === "push-pull",
    },
    {
      name: OURS_BACKGROUND,
      command: node(LIBRARIES[OURS]),
      env: {PUREZMQ_NO_NATIVE: "1", PUREZMQ_BACKGROUND: "1"},
      runs: isPortable,
    },
    {name: BASELINE, command: node(LIBRARIES[BASELINE]), runs: always},
  ]
  const skipped: string[] = []

  if (
    spawnSync(process.execPath, ["-e", 'require("sodium-native")'], {cwd: __dirname}).status === 0
  ) {
    const runs = (test: Case): boolean => test.security === "curve" && isPortable(test)
    const env = {PUREZMQ_NO_NATIVE: ""}
    contenders.splice(1, 0, {name: OURS_NATIVE, command: node(LIBRARIES[OURS]), env, runs})
  } else {
    skipped.push(`${OURS_NATIVE}: npm install sodium-native`)
  }

  const python = findPython("zmq")
  if (python === undefined) skipped.push("pyzmq: apt-get install python3-zmq")
  else
    contenders.push({
      name: "pyzmq",
      command: [python, join(__dirname, "peer.py")],
      runs: isPortable,
    })

  const binary = join(scratch, "peer")
  if (spawnSync("cc", ["-O2", join(__dirname, "peer.c"), "-o", binary, "-lzmq"]).status === 0) {
    contenders.push({name: "libzmq in C", command: [binary], runs: isPortable})
  } else {
    skipped.push("libzmq in C: apt-get install gcc libzmq3-dev")
  }
  return {contenders, skipped}
}
