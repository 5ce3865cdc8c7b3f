import {assert} from "chai"
import {once} from "node:events"
import {writeFileSync} from "node:fs"
import {join} from "node:path"
import {LineReader} from "../../src/cli/line-reader.js"
import {type Format, piecesOfLine} from "../../src/cli/lines.js"
import * as zmq from "../../src/index.js"
import {start} from "../support/child.js"
import {scratchFolder} from "../support/cleanup.js"
import {mockServer} from "../support/mock-peer.js"
import {bound, CLIENT, connected, failureOf, nextEvent, receiveMany} from "../support/sockets.js"
import {greeting, ready} from "../support/wire.js"
import {assertFails, COMMAND, launch, listening, run} from "./support.js"

const cat = (type, {lastEndpoint}, ...flags) => ["cat", type, "--connect", lastEndpoint, ...flags]
const lineOf = (frames, format: Format) => Buffer.concat([...piecesOfLine(frames, format)])

async function read(chunks, format: Format) {
  const messages = []
  for await (const frames of new LineReader(format, 2 ** 22).messages(chunks)) messages.push(frames)
  return messages
}

async function pushing(...messages) {
  const push = await bound(zmq.Push)
  void (async () => {
    for (const message of messages) await push.send(message)
  })().catch(() => undefined)
  return push
}

describe("the command's output", () => {
  const env = {PUREZMQ_SECRET_KEY: CLIENT.secretKey}
  for (const [name, words] of Object.entries({
    "--help": async () => ["--help"],
    keygen: async () => ["keygen"],
    pubkey: async () => ["pubkey"],
    probe: async () => ["probe", (await bound(zmq.Push)).lastEndpoint],
    cat: async () => cat("pull", await pushing("more than ten bytes"), "--count=1"),
  })) {
    const environment = name === "pubkey" ? env : {}

    it(`of ${name} fails if the disk has room for only a part`, async () => {
      const path = join(scratchFolder(), "out")
      writeFileSync(path, Buffer.alloc(1024 - 10))
      const script = ["-c", 'ulimit -f 1; exec "$@" >> "$0"', path, process.execPath, COMMAND]
      const options = {env: {...process.env, ...environment}}
      await assertFails(start("bash", [...script, ...(await words())], options).done, 1, /EFBIG/)
    })

    it(`of ${name} fails quietly if its reader has gone`, async () => {
      const script = ["-c", 'read; exec "$@"', "bash", process.execPath, COMMAND]
      const options = {env: {...process.env, ...environment}}
      const {child, done} = start("bash", [...script, ...(await words())], options)
      await once(child.stdout.destroy(), "close")
      child.stdin.end("\n")
      const {code, stderr} = await done
      assert.equal(code, 141)
      assert.notInclude(stderr, "purezmq:")
    })
  }
})

describe("cat's text format", () => {
  for (const [what, messages, printed, pattern] of [
    ["a line break", ["a", "b\nc"], "a\n", /line break/],
    ["a last carriage return", ["a\rb", "c\r"], "a\rb\n", /carriage return/],
    ["a tab in one of several frames", [["a", "b\tc"]], "", /tabs/],
    ["a tab, after tabs between frames", [["a", "b"], "a\tb"], "a\tb\n", /tabs/],
    ["several frames, after a tab within one", ["a\tb", ["a", "b"]], "a\tb\n", /tabs/],
  ] as const)
    it(`refuses ${what}`, async () => {
      const running = run(cat("pull", await pushing(...messages), `--count=${messages.length}`))
      const {stdout, stderr} = await assertFails(running, 1, pattern)
      assert.equal(stdout, printed)
      assert.include(stderr, "--format escaped")
    })

  it("is escaped on a terminal", async () => {
    const push = await pushing("\x1b[2J\n")
    const asTerminal = "--import=data:text/javascript,process.stdout.isTTY=true"
    const result = await run(cat("pull", push, "--count=1"), {env: {NODE_OPTIONS: asTerminal}})
    assert.include(result, {code: 0, stdout: "\\x1b[2J\\n\n"})
  })
})

describe("cat's lines", () => {
  it("escape all that a terminal would act on", () => {
    const frames = [Buffer.from("\x1b]0;title\x07\u009b\u202eé"), Buffer.of(0x9b, 0x41)]
    assert.equal(
      String(lineOf(frames, "escaped")),
      "\\x1b]0;title\\x07\\xc2\\x9b\\xe2\\x80\\xaeé\t\\x9bA\n",
    )
  })

  it("keep a character whole across slices", () => {
    const text = "€".repeat(50_000)
    assert.isTrue(String(lineOf([Buffer.from(text)], "escaped")) === `${text}\n`)
  })

  for (const format of ["text", "escaped", "hex"] as const)
    it(`read the same as ${format} wherever the input is split`, async () => {
      const every = Buffer.from(Array.from({length: 256}, (_, byte) => byte))
      const frames =
        format === "text"
          ? [Buffer.from("a\r\t\\x")]
          : [every, Buffer.alloc(0), Buffer.from("\\\\x41")]
      const line = lineOf(frames, format).subarray(0, -1)
      const input = Buffer.concat([line, Buffer.from("\r\n\n"), line])
      const splits = [...input.keys()].map(at => [input.subarray(0, at), input.subarray(at)])
      for (const chunks of [...splits, [...input].map(byte => Buffer.of(byte))])
        assert.deepEqual(await read(chunks, format), [frames, [Buffer.alloc(0)], frames])
    })

  for (const [format, text, pattern] of [
    ["text", "a", /at most 4194304 bytes/],
    ["hex", "\t", /at most 65536 frames/],
    ["hex", "zz", /pairs of hex digits/],
    ["escaped", "\\q", /a backslash must start/],
  ] as const)
    it(`are refused before their end: ${pattern.source}`, async () => {
      const chunk = Buffer.alloc(2 ** 20, text)
      const endless = (function* () {
        for (;;) yield chunk
      })()
      assert.match((await failureOf(read(endless, format))).message, pattern)
    })

  it("are refused if they end within a spelling", async () => {
    for (const [format, text] of [
      ["hex", "616\n"],
      ["escaped", "a\\"],
      ["escaped", "\\x4\tb"],
    ] as const)
      assert.match((await failureOf(read([Buffer.from(text)], format))).message, /^line 1 /)
  })

  it("carry a large binary frame both ways in a small heap", async () => {
    const frame = Buffer.alloc(6 * 2 ** 20, "ff00", "hex")
    const env = {NODE_OPTIONS: "--max-old-space-size=48"}
    const {stdout} = await run(cat("pull", await pushing(frame), "--count=1", "--format=escaped"), {
      env,
    })
    const pull = await bound(zmq.Pull)
    assert.equal((await run(cat("push", pull, "--format=escaped"), {input: stdout, env})).code, 0)
    assert.isTrue((await pull.receive())[0].equals(frame))
  })
})

describe("cat with --count", () => {
  it("warns of the jobs that it had taken beyond that", async () => {
    const server = await mockServer()
    const running = run(cat("pull", server, "--count=1"))
    const peer = await server.accept()
    // In one write, so that all three have arrived before the first is printed.
    peer.write(Buffer.concat([greeting("NULL"), ready("PUSH"), Buffer.alloc(9, "\0\x01a")]))
    peer.stream.resume()
    const {code, stdout, stderr} = await running
    assert.deepEqual([code, stdout], [0, "a\n"])
    assert.include(stderr, "at least 2 more messages")
  })

  it("never succeeds with lines that it has read and not sent", async () => {
    const router = await bound(zmq.Router)
    // Few enough for one read.
    const lines = 30_000
    const running = run(cat("dealer", router, "--count=1"), {input: "a\n".repeat(lines)})
    await router.send(await router.receive())
    const {code, stderr} = await running
    if (code === 0) assert.lengthOf(await receiveMany(router, lines - 1), lines - 1)
    else assert.include(stderr, "input unsent")
  })
})

describe("cat and replies", () => {
  it("fails as a dealer or a pair if a line gets none, unless told to expect none", async () => {
    const [router, pair] = [await bound(zmq.Router), await bound(zmq.Pair)]
    const input = "a\nb\n"
    const [, , told] = await Promise.all([
      assertFails(run(cat("dealer", router), {input}), 3, /2 of 2 lines got no reply.*--no-reply/),
      assertFails(run(cat("pair", pair), {input}), 3, /no reply/),
      run(cat("dealer", router, "--no-reply"), {input}),
    ])
    assert.equal(told.code, 0)
  })

  it("outwaits a quiet second for one that is due", async () => {
    const router = await bound(zmq.Router)
    const patient = run(cat("dealer", router, "--timeout=25000"), {input: "slow\n"})
    const [id] = await router.receive()
    // This one starts later, and ends after its own quiet second.
    await run(cat("dealer", router))
    await router.send([id, "done"])
    assert.include(await patient, {code: 0, stdout: "done\n"})
  })

  it("as a rep shows the request first, and ends with its input", async () => {
    const request = await bound(zmq.Request)
    const rep = launch(cat("rep", request))
    await request.send("question")
    assert.equal(await rep.line(), "question")
    rep.child.stdin.end("answer\n")
    assert.equal(String(await request.receive()), "answer")
    assert.equal((await rep.done).code, 0)
  })

  it("as a rep fails if its input ends before the reply", async () => {
    const rep = await listening(["rep"])
    await connected(zmq.Request, rep).send("question")
    await rep.line()
    rep.child.stdin.end()
    await assertFails(rep.done, 1, /last request has no reply/)
  })

  it("as a rep fails if the client has left before the reply", async () => {
    const rep = await listening(["rep"])
    const request = connected(zmq.Request, rep)
    await request.send("question")
    await rep.line()
    await request.shutdown()
    // A later handshake shows that the command has seen the first client go.
    await nextEvent(connected(zmq.Request, rep), "handshake")
    rep.child.stdin.end("too late\n")
    await assertFails(rep.done, 3, /1 messages were not delivered/)
  })
})
