/**
 * Runs the tests as two halves at once. Mocha's `--parallel` would kill its workers at the end, and
 * so hide a socket that keeps a process alive.
 */
import {spawn} from "node:child_process"
import {once} from "node:events"
import {text} from "node:stream/consumers"

const HALVES = [
  ["test", "--ignore", "test/{cli,package,windows,browser}/**"],
  ["interop", "test/cli", "--ignore", "interop/third-party/**"],
]

async function run(files: string[], isShownLive: boolean): Promise<string> {
  const parameters = [require.resolve("mocha/bin/mocha.js"), ...files, ...process.argv.slice(2)]
  const child = spawn(process.execPath, parameters, {
    stdio: ["ignore", isShownLive ? "inherit" : "pipe", "inherit"],
  })
  const [output, [code, signal]] = await Promise.all([
    child.stdout ? text(child.stdout) : "",
    once(child, "close"),
  ])
  if (code !== 0) process.exitCode = 1
  return signal ? `${output}\nThese tests were ended by ${signal}.\n` : output
}

void Promise.all(HALVES.map((files, index) => run(files, index === 0))).then(outputs =>
  process.stdout.write(outputs.join("")),
)
