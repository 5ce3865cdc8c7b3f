import {assert} from "chai"
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs"
import {dirname, join} from "node:path"
import {Pull, Push} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {scratchFolder} from "../../support/cleanup.js"
import {
  assertCode,
  bound,
  connected,
  freshEndpoint,
  open,
  receiveText,
} from "../../support/sockets.js"
import {itOnLinux, boundAt, deliver} from "../../support/endpoints.js"

describe("ipc", () => {
  const pathOf = endpoint => endpoint.slice("ipc://".length)

  it("makes up a path for a wildcard, and leaves nothing behind", async () => {
    const pull = await boundAt("ipc://*")
    const path = pathOf(pull.lastEndpoint)
    await deliver(pull)
    await pull.shutdown()
    assert.isFalse(existsSync(dirname(path)))
  })

  itOnLinux("has abstract names", async () => {
    const pull = await boundAt(`ipc://@purezmq-test-${process.pid}`)
    await deliver(pull)
    await assertCode(open(Pull).bind(pull.lastEndpoint), "EADDRINUSE")
  })

  it("does not take over a path that is in use", async () => {
    const pull = await bound(Pull, {}, "ipc")
    await assertCode(open(Pull).bind(pull.lastEndpoint), "EADDRINUSE")
    await deliver(pull)
  })

  it("refuses a path that ends in a slash, at which no client could connect", async () => {
    const endpoint = freshEndpoint("ipc")
    await assertCode(open(Pull).bind(`${endpoint}/`), "ENOENT")
    assert.isEmpty(readdirSync(dirname(pathOf(endpoint))))
  })

  it("names ipcTakeover, which takes a path over and leaves the old connections alone", async () => {
    const old = await bound(Pull, {}, "ipc")
    const push = connected(Push, old)
    await push.waitForPeers()
    const {cause} = await assertCode(open(Pull).bind(old.lastEndpoint), "EADDRINUSE")
    assert.match(cause.message, /ipcTakeover/)
    await deliver(await boundAt(old.lastEndpoint, {ipcTakeover: true}))
    await push.send("still here")
    assert.deepEqual(await receiveText(old), ["still here"])

    const file = freshEndpoint("ipc")
    writeFileSync(pathOf(file), "precious")
    await assertCode(open(Pull, {ipcTakeover: true}).bind(file), "EADDRINUSE")
    assert.deepEqual(readdirSync(dirname(pathOf(file))), ["socket"])
  })

  for (const ending of [
    "pull.close()",
    "await pull.unbind(pull.lastEndpoint)",
    "",
    "process.exit()",
  ]) {
    it(`removes its own file and not a successor's, on ${ending || "the end of the program"}`, async () => {
      const [taken, kept] = [freshEndpoint("ipc"), freshEndpoint("ipc")]
      const old = startProgram(`
        const [pull, other] = [new zmq.Pull(), new zmq.Pull()]
        await pull.bind("${taken}"); await other.bind("${kept}"); console.log("bound")
        await require("events").once(process.stdin.resume(), "end"); ${ending}`)
      await old.line()
      rmSync(pathOf(taken))
      const successor = await boundAt(taken)
      old.child.stdin.end()
      await old.done
      assert.deepEqual(readdirSync(dirname(pathOf(taken))), ["socket"])
      assert.isEmpty(readdirSync(dirname(pathOf(kept))))
      await deliver(successor)
    })
  }

  itOnLinux("binds the longest path that there can be", async () => {
    const folder = dirname(pathOf(freshEndpoint("ipc")))
      .concat("/")
      .padEnd(105, "x")
    mkdirSync(folder)
    await deliver(await boundAt(`ipc://${folder}/s`))
  })

  it("replaces a stale socket file, and leaves any other file alone", async () => {
    const endpoint = freshEndpoint("ipc")
    await startProgram(
      `await new zmq.Pull().bind("${endpoint}"); process.kill(process.pid, "SIGKILL")`,
    ).done
    assert.isTrue(existsSync(pathOf(endpoint)))
    await deliver(await boundAt(endpoint))

    const file = freshEndpoint("ipc")
    writeFileSync(pathOf(file), "precious")
    await assertCode(open(Pull).bind(file), "EADDRINUSE")
    assert.equal(readFileSync(pathOf(file), "utf8"), "precious")
  })
})

describe("an ipc socket on a real host", () => {
  itOnLinux(
    "is known to the kernel by its whole path, which systemd-tmpfiles goes by",
    async () => {
      const folder = scratchFolder()
      const child = startProgram(`
      process.chdir("${folder}")
      const pull = new zmq.Pull()
      await pull.bind("ipc://live")
      console.log("bound")
      await pull.receive()`)
      await child.line()
      assert.include(readFileSync("/proc/net/unix", "latin1"), ` ${realpathSync(folder)}/live\n`)
    },
  )

  it("leaves require able to follow a link", async () => {
    const folder = scratchFolder()
    writeFileSync(join(folder, "real.js"), "module.exports = __filename")
    symlinkSync("real.js", join(folder, "link.js"))
    const {stdout} = await startProgram(`
      require("fs").realpathSync("${folder}")
      await new zmq.Pull().bind("ipc://${folder}/socket")
      console.log(require("${folder}/link.js"))`).done
    assert.match(stdout, /real.js\n/)
  })

  for (const kind of ["missing", "too long"])
    it(`gets a wildcard path if TMPDIR is ${kind}`, async () => {
      const folder = join(scratchFolder(), "t".repeat(kind === "missing" ? 1 : 100))
      if (kind !== "missing") mkdirSync(folder)
      const {stdout} = await startProgram(`
        process.env.TMPDIR = "${folder}"
        const pull = new zmq.Pull()
        await pull.bind("ipc://*")
        console.log(pull.lastEndpoint)`).done
      assert.match(stdout, /^ipc:\/\/\/tmp\/purezmq-/)
    })
})
