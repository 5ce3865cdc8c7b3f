import {spawn} from "node:child_process"
import {once} from "node:events"
import {join} from "node:path"
import {afterTest} from "./cleanup.js"

export const ROOT = join(__dirname, "../..")
export const BUILT = join(ROOT, "dist/index.js")

/** A child process that is killed when the test ends. */
export function start(program, parameters, options = {}) {
  const child = spawn(program, parameters, {cwd: ROOT, ...options})
  const out = []
  let stderr = ""
  child.stdout.on("data", chunk => out.push(chunk))
  child.stderr.on("data", chunk => (stderr += chunk))
  child.stdin.on("error", () => undefined)
  let linesRead = 0
  const done = once(child, "close").then(([code]) => {
    const bytes = Buffer.concat(out)
    return {code, stdout: bytes.toString(), bytes, stderr}
  })
  afterTest(() => child.kill("SIGKILL") && done)
  return {
    child,
    done,
    async line() {
      for (;;) {
        const lines = Buffer.concat(out).toString().split("\n")
        if (linesRead < lines.length - 1) return lines[linesRead++]
        if (child.stdout.readableEnded) throw new Error(`The child ended: ${(await done).stderr}`)
        await Promise.race([once(child.stdout, "data"), done])
      }
    },
    async untilStderr(pattern) {
      while (!pattern.test(stderr)) await once(child.stderr, "data")
      return pattern.exec(stderr)
    },
  }
}

/** The body of an async function, as a program that has the built package as `zmq`. */
export function program(body, library = BUILT) {
  return `const zmq = require(${JSON.stringify(library)}); (async () => {${body}})()`
}

export function startProgram(body, library = BUILT) {
  return start(process.execPath, ["-e", program(body, library)])
}
