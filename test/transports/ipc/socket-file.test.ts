import {assert} from "chai"
import {chmodSync, chownSync, statSync, utimesSync} from "node:fs"
import {dirname} from "node:path"
import {Context, Pull, Push} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {assertCode, connected, freshEndpoint, open, receiveText} from "../../support/sockets.js"

const context = new Context({background: false})

/** The file of a service that has crashed. */
async function deadFile(mode) {
  const endpoint = freshEndpoint("ipc")
  const path = endpoint.slice("ipc://".length)
  await startProgram(`
    await (globalThis.kept = new zmq.Pull()).bind("${endpoint}")
    require("fs").chmodSync("${path}", ${mode})
    await new Promise(resolve => setTimeout(resolve, 20)) // File times move in steps of up to 10 ms.
    process.kill(process.pid, "SIGKILL")`).done
  return {endpoint, path}
}

async function bindAndThen(endpoint, action) {
  const pull = open(Pull, {context})
  const outcome = pull.events.receive()
  pull.bindSync(endpoint)
  action()
  assert.equal((await outcome).type, "bind")
  await connected(Push, endpoint).send("hello")
  assert.deepEqual(await receiveText(pull), ["hello"])
}

describe("a dead socket file", () => {
  for (const [before, asked] of [
    [0o777, 0o600],
    [0o660, 0o660],
  ])
    it(`is replaced, and a chmod after bindSync holds: from ${before.toString(8)} to ${asked.toString(8)}`, async () => {
      const {endpoint, path} = await deadFile(before)
      await bindAndThen(endpoint, () => chmodSync(path, asked))
      assert.equal(statSync(path).mode & 0o777, asked)
    })

  it("passes on no mode that was not asked for again", async () => {
    const {endpoint, path} = await deadFile(0o777)
    const umask = process.umask(0o077)
    await bindAndThen(endpoint, () => process.umask(umask))
    assert.equal(statSync(path).mode & 0o777, 0o700)
  })

  if (process.getuid?.() === 0)
    it("gives a stranger who owns it no rights to ours", async () => {
      const {endpoint, path} = await deadFile(0o700)
      chmodSync(dirname(path), 0o1777)
      chownSync(path, 1234, 1234)
      await bindAndThen(endpoint, () => chmodSync(path, 0o777))
      assert.include(statSync(path), {uid: 0, gid: 0, mode: 0o140777 & ~process.umask()})
    })

  it("is not taken for a live one because it was touched", async () => {
    const {endpoint, path} = await deadFile(0o700)
    await bindAndThen(endpoint, () => utimesSync(path, 1, 1))
  })

  it("goes to only one of two that bind it at once", async () => {
    const {endpoint} = await deadFile(0o700)
    const [first, second] = [open(Pull), open(Pull)].map(pull => pull.bind(endpoint))
    await Promise.all([first, assertCode(second, "EADDRINUSE")])
  })
})
