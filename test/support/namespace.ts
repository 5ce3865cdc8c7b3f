import {assert} from "chai"
import {spawnSync} from "node:child_process"
import {networkInterfaces} from "node:os"
import {start} from "./child.js"

const UNSHARE = ["--user", "--map-root-user", "--net"]

/**
 * Runs a command in an empty network namespace, and returns its output. Without the right to make
 * one the test is skipped, except under CI.
 */
export async function runInNamespace(test: {skip(): void}, command: string[], env = {}) {
  const probe = spawnSync("unshare", [...UNSHARE, "ip", "link", "set", "lo", "up"])
  if (probe.status !== 0) {
    const problem = `unshare and ip cannot make a network namespace: ${probe.error ?? probe.stderr}`
    if (process.env.CI) throw new Error(problem)
    test.skip()
  }
  const child = start("unshare", [...UNSHARE, ...command], {env: {...process.env, ...env}})
  const {code, stdout, stderr} = await child.done
  assert.equal(code, 0, stdout + stderr)
  return stdout
}

/** A test that needs `::1`. Where the host has none, mocha runs it in a namespace that has. */
export function itWithIpv6(title: string, test: () => Promise<void>) {
  const addresses = Object.values(networkInterfaces()).flat()
  if (process.env.IN_OWN_NAMESPACE || addresses.some(({address}) => address === "::1"))
    return it(title, test)
  return it(title, async function () {
    const mocha = [process.execPath, require.resolve("mocha/bin/mocha.js"), this.test.file]
    const only = ["--fgrep", this.test.fullTitle(), "--fail-zero"]
    const withLoopback = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    await runInNamespace(this, [...withLoopback, ...mocha, ...only], {IN_OWN_NAMESPACE: "1"})
  })
}
