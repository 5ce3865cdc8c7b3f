import {assert} from "chai"
import {join} from "node:path"
import {ROOT, start} from "../support/child.js"

export const COMMAND = join(ROOT, "dist/cli.js")

export function launch(parameters, env = {}) {
  return start(process.execPath, [COMMAND, ...parameters], {
    env: {...process.env, ...env},
  })
}

export function run(parameters, {input = "" as string | Buffer, env = {}} = {}) {
  const command = launch(parameters, env)
  command.child.stdin.end(input)
  return command.done
}

export async function listening(parameters, env = {}) {
  const command = launch(["cat", ...parameters, "--bind", "tcp://127.0.0.1:*"], env)
  return {...command, lastEndpoint: (await command.untilStderr(/Listening on (.*)\n/))[1]}
}

export async function assertFails(running, code, pattern) {
  const result = await running
  assert.match(result.stderr, pattern)
  assert.equal(result.code, code)
  return result
}
