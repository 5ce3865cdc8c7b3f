import {spawnSync} from "node:child_process"
import {join} from "node:path"
import {findPython} from "../scripts/python.js"
import {type Case, isPlainPair} from "./cases.js"
import type {BuiltCommit} from "./commit.js"
import {compile} from "./compile.js"

export const BASELINE = "zeromq.js"
export const OURS = "purezmq"
export const OURS_NATIVE = "purezmq + sodium-native"
export const BARE_NET = "bare node:net or node:tls"
export const BARE_BOX = "bare libsodium box"
export const LIBZMQ = "libzmq in C"

export const LIBRARIES = {
  [OURS]: join(__dirname, "../dist/index.js"),
  [BASELINE]: require.resolve("zeromq"),
}

export interface Contender {
  readonly name: string
  readonly command: string[]
  readonly env?: Record<string, string>
  /** Its two processes do not talk, and each takes the orders. */
  readonly isUnconnected?: boolean
  readonly hasTls?: boolean
  runs(test: Case): boolean
}

const always = (): boolean => true
const isOneWay = (test: Case): boolean =>
  test.shape === "push-pull" && /^(tcp|tls)$/.test(test.transport)
/** The system's libzmq may have been built without ws. */
const isPortable = (test: Case): boolean => isPlainPair(test) && /^(tcp|ipc)$/.test(test.transport)

function succeeds(command: string, ...parameters: string[]): boolean {
  return spawnSync(command, parameters, {cwd: __dirname}).status === 0
}

/** Returns those that are installed, and for each of the others a line on how to get it. */
export function findContenders(
  scratch: string,
  earlier: BuiltCommit | undefined,
): {contenders: Contender[]; skipped: string[]} {
  const node = process.execPath
  const peer = compile("peer", scratch)
  const contenders: Contender[] = []
  const skipped: string[] = []
  const enter = (name: string, library: string, runs: Contender["runs"], env = {}): void => {
    const [command, hasTls] = [[node, peer, library], name !== BASELINE]
    contenders.push({name, command, hasTls, runs, env: {PUREZMQ_NO_NATIVE: "1", ...env}})
  }

  enter(OURS, LIBRARIES[OURS], always)
  if (succeeds(node, "-e", 'require("sodium-native")')) {
    enter(OURS_NATIVE, LIBRARIES[OURS], test => test.security === "curve", {PUREZMQ_NO_NATIVE: ""})
  } else {
    skipped.push(`${OURS_NATIVE}: npm install sodium-native`)
  }
  enter(
    "purezmq, sharedFrames",
    LIBRARIES[OURS],
    test => test.transport === "tcp" && test.size <= 1024,
    {
      BENCH_SHARED_FRAMES: "1",
    },
  )
  enter("purezmq, background", LIBRARIES[OURS], isPlainPair, {PUREZMQ_BACKGROUND: "1"})
  if (earlier !== undefined) {
    const {capability} = module.require(earlier.library) as {capability: Record<string, boolean>}
    enter(
      earlier.name,
      earlier.library,
      ({transport}) => transport === "tcp" || capability[transport],
    )
  }
  enter(BASELINE, LIBRARIES[BASELINE], always)

  const python = findPython("zmq")
  const script = join(__dirname, "programs/peer.py")
  if (python === undefined) skipped.push("pyzmq: apt-get install python3-zmq")
  else contenders.push({name: "pyzmq", command: [python, script], runs: isPortable})

  const binary = join(scratch, "peer")
  if (succeeds("cc", "-O2", "programs/peer.c", "-o", binary, "-lzmq")) {
    contenders.push({name: LIBZMQ, command: [binary], runs: isPortable})
  } else {
    skipped.push(`${LIBZMQ}: apt-get install gcc libzmq3-dev`)
  }

  contenders.push(
    {
      name: BARE_NET,
      command: [node, compile("bare-net", scratch)],
      hasTls: true,
      runs: test => test.security !== "curve" && (isOneWay(test) || test.shape === "req-rep"),
    },
    {
      name: BARE_BOX,
      command: [node, compile("bare-box", scratch), require.resolve("libsodium-wrappers")],
      isUnconnected: true,
      runs: test => test.security === "curve" && isOneWay(test),
    },
  )
  return {contenders, skipped}
}
