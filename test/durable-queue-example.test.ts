import {assert} from "chai"
import {once} from "node:events"
import {readFileSync, writeFileSync} from "node:fs"
import {type AddressInfo, connect, createServer} from "node:net"
import {join} from "node:path"
import {pipeline} from "node:stream"
import {Dealer} from "../src/index.js"
import {BUILT, ROOT, start} from "./support/child.js"
import {afterTest, scratchFolder} from "./support/cleanup.js"
import {connected} from "./support/sockets.js"

const EXAMPLE = join(ROOT, "examples/durable-queue")
const HAS_SQLITE = parseInt(process.versions.node) >= 22
const FLAGS = ["--experimental-sqlite"].filter(flag =>
  process.allowedNodeEnvironmentFlags.has(flag),
)

/** Powers of ten, so that each digit of the balance counts how often one deposit took effect. */
const AMOUNTS = Array.from({length: 10}, (_, index) => 10 ** index)
const EACH_ONCE = 1_111_111_111

/** A point is before or after a run of SQL statements, each named by its first word. */
const RECEIVER = {
  hasNotedId: "after INSERT",
  hasWorked: "after UPDATE",
  hasCommitted: "after UPDATE COMMIT",
}
const SENDER = {
  isStoring: "after INSERT INSERT",
  hasStored: "after COMMIT",
  hasAcknowledgement: "before DELETE",
  hasDeleted: "after DELETE",
}

/** Loaded ahead of the example. At the point PAUSE, it blocks until a byte comes on stdin. */
const PAUSER = `
  const {readSync, writeSync} = require("node:fs")
  const {prototype} = require("node:sqlite").DatabaseSync
  const {exec, prepare} = prototype
  let [, side, statements] = /(\\w+)(.*)/.exec(process.env.PAUSE)
  let history = ""
  function pass(here) {
    if (here !== side || !history.endsWith(statements)) return
    side = undefined
    writeSync(1, "paused\\n")
    readSync(0, Buffer.alloc(1))
  }
  function watch(sql, action) {
    history += " " + sql.split(" ")[0]
    pass("before")
    const result = action()
    pass("after")
    return result
  }
  prototype.exec = function (sql) {
    return watch(sql, () => exec.call(this, sql))
  }
  prototype.prepare = function (sql) {
    const statement = prepare.call(this, sql)
    const run = statement.run.bind(statement)
    statement.run = (...values) => watch(sql, () => run(...values))
    return statement
  }`

type Child = ReturnType<typeof start>
type Queue = Awaited<ReturnType<typeof openQueue>>

async function paused(side: Child) {
  while ((await side.line()) !== "paused");
  return side
}

async function kill({child, done}: Child) {
  child.kill("SIGKILL")
  await done
  assert.equal(child.signalCode, "SIGKILL")
}

async function succeeded(side: Child) {
  const {code, stdout, stderr} = await side.done
  assert.equal(code, 0, stderr)
  return stdout
}

/** The two databases, and ways to start each side on its own. */
async function openQueue(example = EXAMPLE) {
  const folder = scratchFolder()
  const pauser = join(folder, "pauser.cjs")
  writeFileSync(pauser, PAUSER)

  function run(side: string, parameters: unknown[], PAUSE?: string) {
    const files = [join(example, `${side}.mjs`), join(folder, `${side}.db`)]
    const flags = PAUSE ? [...FLAGS, "--require", pauser] : FLAGS
    return start(process.execPath, [...flags, ...files, ...parameters], {
      env: {...process.env, PAUSE},
    })
  }

  // A dead receiver's port may go to another program. So each gets a new one, behind this relay.
  let port: number | undefined
  const relay = createServer(near => {
    if (port === undefined) near.destroy()
    else pipeline(near, connect(port, "127.0.0.1"), near, () => near.destroy())
  })
  await once(relay.listen(0, "127.0.0.1"), "listening")
  afterTest(() => relay.close())
  const endpoint = `tcp://127.0.0.1:${(relay.address() as AddressInfo).port}`

  async function select(side: string, sql: string) {
    const code = `const {DatabaseSync} = require("node:sqlite"), [, file, sql] = process.argv
      JSON.stringify(new DatabaseSync(file).prepare(sql).get())`
    const parameters = [...FLAGS, "-p", code, join(folder, `${side}.db`), sql]
    return Object.values(JSON.parse(await succeeded(start(process.execPath, parameters))))[0]
  }

  return {
    endpoint,
    sender: (amounts: unknown[], pause?: string) => run("sender", [endpoint, ...amounts], pause),
    async receiver(pause?: string) {
      const receiver = run("receiver", ["tcp://127.0.0.1:*"], pause)
      port = Number((await receiver.line()).split(":").pop())
      receiver.child.once("exit", () => (port = undefined))
      return receiver
    },
    balance: () => select("receiver", "SELECT balance FROM account"),
    waiting: () => select("sender", "SELECT count(*) FROM outbox"),
  }
}

/** Each kills, several times over, and then lets the queue deliver the rest. */
const CRASHES: Record<string, (queue: Queue) => Promise<unknown>> = {
  async "the receiver is killed before and after its commits"(queue) {
    const sender = queue.sender(AMOUNTS)
    for (let round = 0; round < 3; round++)
      for (const point of Object.values(RECEIVER))
        await kill(await paused(await queue.receiver(point)))
    await queue.receiver()
    await succeeded(sender)
  },

  async "the sender is killed before and after it deletes a message"(queue) {
    await queue.receiver()
    await kill(await paused(queue.sender(AMOUNTS, SENDER.hasStored)))
    for (let round = 0; round < 3; round++)
      for (const point of [SENDER.hasAcknowledgement, SENDER.hasDeleted])
        await kill(await paused(queue.sender([], point)))
    await succeeded(queue.sender([]))
  },

  async "the sender is killed while the receiver works"(queue) {
    const receiver = await queue.receiver(RECEIVER.hasWorked)
    const sender = queue.sender(AMOUNTS)
    await paused(receiver)
    await kill(sender)
    receiver.child.stdin.write("\n")
    await succeeded(queue.sender([]))
  },

  async "both are killed between a commit and its acknowledgement"(queue) {
    for (const amounts of [AMOUNTS, [], []]) {
      const receiver = await queue.receiver(RECEIVER.hasCommitted)
      const sender = queue.sender(amounts)
      await paused(receiver)
      await Promise.all([kill(sender), kill(receiver)])
    }
    await queue.receiver()
    await succeeded(queue.sender([]))
  },
}

function copyWithoutDeduplication() {
  const folder = scratchFolder()
  for (const name of ["database.mjs", "sender.mjs", "receiver.mjs"]) {
    const code = readFileSync(join(EXAMPLE, name), "utf8")
      .replace('"purezmq"', JSON.stringify(BUILT))
      .replace("if (isNew) ", "")
    writeFileSync(join(folder, name), code)
  }
  return folder
}

describe("the durable queue example", function () {
  this.timeout(120_000)

  if (!HAS_SQLITE) {
    for (const name of ["sender.mjs", "receiver.mjs"])
      it(`says that it needs Node 22: ${name}`, async () => {
        const {code, stdout, stderr} = await start(process.execPath, [join(EXAMPLE, name)]).done
        assert.deepEqual([code, stdout], [1, ""])
        assert.match(stderr, /^This example needs Node 22 or later.*\n.*--experimental-sqlite\.\n$/)
      })
    return
  }

  it("delivers in order to a receiver that starts late, and stops on SIGTERM", async () => {
    const queue = await openQueue()
    const sender = queue.sender([10, 20, 30])
    assert.equal(await sender.line(), "stored 3 new")
    const receiver = await queue.receiver()
    assert.match(await succeeded(sender), /\ndelivered 10\ndelivered 20\ndelivered 30\n$/)
    receiver.child.kill("SIGTERM")
    assert.match(await succeeded(receiver), /\nthe balance is 60\n$/)
  })

  for (const [when, crash] of Object.entries(CRASHES)) {
    it(`makes each deposit exactly once when ${when}`, async () => {
      const queue = await openQueue()
      await crash(queue)
      assert.deepEqual([await queue.balance(), await queue.waiting()], [EACH_ONCE, 0])
    })

    it(`would repeat deposits without its check for duplicates when ${when}`, async () => {
      const queue = await openQueue(copyWithoutDeduplication())
      await crash(queue)
      assert.isAbove(await queue.balance(), EACH_ONCE)
    })
  }

  it("stores none of the new messages if the sender is killed halfway through them", async () => {
    const queue = await openQueue()
    await kill(await paused(queue.sender(AMOUNTS, SENDER.isStoring)))
    assert.equal(await queue.waiting(), 0)
  })

  it("does not count a message as seen if its work failed", async () => {
    const queue = await openQueue()
    const receiver = await queue.receiver()
    const dealer = connected(Dealer, queue.endpoint)
    await dealer.send(["", "an id", "not a number"])
    await receiver.untilStderr(/PUREZMQ_HANDLER_FAILED/)
    assert.equal(String(await dealer.request(["an id", 7])), "done")
    assert.equal(await queue.balance(), 7)
  })
})
