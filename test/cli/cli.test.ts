import {assert} from "chai"
import {once} from "node:events"
import {existsSync, readFileSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import {version} from "../../package.json"
import * as zmq from "../../src/index.js"
import {scratchFolder} from "../support/cleanup.js"
import {mockServer} from "../support/mock-peer.js"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  echo,
  freshEndpoint,
  nextEvent,
  nextFailure,
  numbers,
  open,
  receiveMany,
  receiveText,
  SERVER,
} from "../support/sockets.js"
import {assertFails, launch, listening, run} from "./support.js"

describe("the purezmq command", () => {
  it("has help and a version", async () => {
    assert.equal((await run(["--version"])).stdout, `${version}\n`)
    assert.match((await run(["--help"])).stdout, /keygen[^]*Exit codes/)
    for (const name of ["keygen", "pubkey", "probe", "cat"]) {
      assert.include((await run([name, "--help"])).stdout, `Usage: purezmq ${name}`)
    }
  })

  for (const [line, pattern] of [
    ["", /expected a command/],
    ["keygen --jsno", /--jsno/],
    ["probe", /ENDPOINT is required/],
    ["probe localhost:5555", /transport:\/\/address/],
    ["cat radio --bind ipc://x", /TYPE must be one of/],
    ["cat pull", /--bind or --connect/],
    ["cat pull --connect tcp://nowhere", /no port/],
    ["cat pull --bind ipc://x --subscribe a", /only for sub/],
    ["cat pull --bind ipc://x --count many", /whole number/],
    ["cat pull --bind ipc://x --allow keys", /needs --curve-server/],
    ["cat pull --bind ipc://x --curve-server", /needs --secret-file/],
  ] as any) {
    it(`exits with 2 on "${line}"`, () =>
      assertFails(run(line.split(" ").filter(Boolean)), 2, pattern))
  }

  it("takes no secret from an argument, and does not repeat it", async () => {
    for (const parameters of [
      ["pubkey"],
      ["cat", "pull", "--bind", "ipc://x", "--curve-server", "--secret-file"],
    ]) {
      const {stderr} = await assertFails(
        run([...parameters, "a".repeat(40)]),
        2,
        /never taken from an argument/,
      )
      assert.notInclude(stderr, "aaaa")
    }
  })

  it("does not run in clear when a secret key is set", () =>
    assertFails(
      run(["cat", "pull", "--bind", "ipc://x"], {env: {PUREZMQ_SECRET_KEY: SERVER.secretKey}}),
      2,
      /--curve-server or --server-key/,
    ))
})

describe("keygen and pubkey", () => {
  it("print a pair, which pubkey reads in both forms", async () => {
    for (const flags of [[], ["--json"]]) {
      const {stdout} = await run(["keygen", ...flags])
      const [publicKey, secretKey] = stdout.match(/(?<=")[^"]{40}(?=")/g)
      assert.equal(zmq.curvePublicKey(secretKey), publicKey)
      assert.equal((await run(["pubkey"], {input: stdout})).stdout, `${publicKey}\n`)
    }
  })

  it("write certificates once, without printing the secret", async () => {
    const base = join(scratchFolder(), "alice")
    const {stdout} = await run(["keygen", base, "--json", "--meta", "name=a=b"])
    const {publicKey, metadata} = await zmq.loadCertificate(`${base}.key_secret`)
    assert.deepEqual(JSON.parse(stdout), {
      publicKey,
      publicFile: `${base}.key`,
      secretFile: `${base}.key_secret`,
    })
    assert.deepEqual(metadata, {name: "a=b"})
    await assertFails(run(["keygen", base]), 1, /already exists/)
    assert.equal((await run(["pubkey", `${base}.key_secret`])).stdout, `${publicKey}\n`)
    assert.equal(
      (await run(["pubkey", "-"], {input: readFileSync(`${base}.key_secret`)})).stdout,
      `${publicKey}\n`,
    )
    await assertFails(run(["pubkey", `${base}.key`]), 1, /is a public certificate/)
  })

  it("take a bare secret from a file, the environment or standard input", async () => {
    const path = join(scratchFolder(), "secret")
    writeFileSync(path, `${SERVER.secretKey}\n`)
    for (const running of [
      run(["pubkey", path]),
      run(["pubkey"], {env: {PUREZMQ_SECRET_KEY: SERVER.secretKey}}),
      run(["pubkey"], {input: `${SERVER.secretKey}\n`}),
    ]) {
      assert.equal((await running).stdout, `${SERVER.publicKey}\n`)
    }
    await assertFails(
      run(["pubkey"], {input: "short"}),
      1,
      /standard input, line 1: the key must be/,
    )
  })
})

describe("probe", () => {
  for (const scheme of ["tcp", "ws"])
    it(`learns the type of a Router that has a named peer, and joins nothing: ${scheme}`, async () => {
      const router = open(zmq.Router)
      await router.bind(`${scheme}://127.0.0.1:*`)
      await Promise.all([
        nextEvent(router, "handshake"),
        connected(zmq.Dealer, router, {routingId: "named"}),
      ])
      router.events.on("handshake", () => assert.fail("the probe became a peer"))
      assert.match((await run(["probe", router.lastEndpoint])).stdout, /Socket type +ROUTER/)
    })

  it("names a NULL peer without taking its messages", async () => {
    const push = await bound(zmq.Push)
    void push.send("not for the probe").catch(() => undefined)
    const {code, stdout} = await run(["probe", push.lastEndpoint])
    assert.match(stdout, /ZMTP +3\.1\nMechanism +NULL\nSocket type +PUSH\nHandshake +[\d.]+ ms/)
    assert.deepEqual([code, push.stats.sent], [0, 0])
  })

  it("finds a CURVE server's type, or says why it cannot", async () => {
    const {lastEndpoint} = await bound(zmq.Pull, {
      ...AS_SERVER,
      curveAuthenticator: [CLIENT.publicKey],
    })
    const asked = ["probe", lastEndpoint, `--server-key=${SERVER.publicKey}`]
    const env = {PUREZMQ_SECRET_KEY: CLIENT.secretKey}
    assert.include(JSON.parse((await run([...asked, "--json"], {env})).stdout), {
      mechanism: "CURVE",
      socketType: "PULL",
    })
    assert.include(
      (await assertFails(run(["probe", lastEndpoint]), 4, /--server-key/)).stdout,
      "CURVE",
    )
    await assertFails(run(asked), 4, /denied our key/)
    await assertFails(run([...asked, "--type", "sub"], {env}), 4, /types do not pair/)
    await assertFails(
      run(["probe", lastEndpoint, `--server-key=${CLIENT.publicKey}`]),
      4,
      /wrong key/,
    )
  })

  it("tells nothing there from another protocol", async () => {
    await assertFails(run(["probe", freshEndpoint("ipc")]), 3, /cannot connect.*ENOENT/)
    const server = await mockServer()
    const web = run(["probe", server.lastEndpoint])
    ;(await server.accept()).write("HTTP/1.1 400 \x1b[31m")
    await assertFails(web, 4, /not speak ZMTP 3: it began with "HTTP\/1.1 400 \?\[31m"/)
  })

  it("gives up on a silent server at its timeout, whether or not it has connected by then", async () => {
    const probing = run(["probe", (await mockServer()).lastEndpoint, "--timeout", "100"])
    await assertFails(probing, 3, /timed out after 100 ms/)
  })
})

describe("cat", () => {
  it("delivers every line before it exits, at the reader's pace", async () => {
    const pull = await bound(zmq.Pull, {receiveHighWaterMark: 10})
    const lines = numbers(50_000).map(number => `${number} \\n\t${"x".repeat(100)}`)
    const running = run(["cat", "push", "--connect", pull.lastEndpoint], {
      input: lines.join("\r\n"),
    })
    assert.isTrue((await receiveMany(pull, lines.length)).every((line, i) => line === lines[i]))
    assert.equal((await running).code, 0)
  })

  it("stops reading its input while the peer has no room", async () => {
    const pull = await bound(zmq.Pull, {receiveHighWaterMark: 1}, "ipc")
    const command = launch(["cat", "push", "--connect", pull.lastEndpoint, "--timeout", "1500"])
    const {stdin} = command.child
    const [ended, line] = [command.done.then(() => "ended"), `${"x".repeat(9999)}\n`]
    let written = 0
    while (
      stdin.write(line) ||
      (await Promise.race([once(stdin, "drain").catch(() => ended), ended])) !== "ended"
    )
      written++
    assert.isBelow(written, 1500)
    await assertFails(command.done, 3, /timed out/)
  })

  it("publishes once there is a subscriber, and drops nothing", async () => {
    const publisher = await listening(["pub"])
    publisher.child.stdin.end(
      `other\n${numbers(30_000)
        .map(number => `n${number}\n`)
        .join("")}`,
    )
    const {stdout, code} = await run([
      "cat",
      "sub",
      "--connect",
      publisher.lastEndpoint,
      "--subscribe",
      "n",
      "--count",
      "30000",
    ])
    assert.isTrue(
      stdout ===
        numbers(30_000)
          .map(number => `n${number}\n`)
          .join(""),
    )
    assert.deepEqual([code, (await publisher.done).code], [0, 0])
  })

  for (const [format, line] of [
    ["escaped", "a\\tb\t\t\\x00\\xff\\\\\\n\té"],
    ["hex", "610962\t\t00ff5c0a\tc3a9"],
  ]) {
    it(`carries multipart and binary messages as ${format}`, async () => {
      const server = await bound(zmq.Reply)
      const running = run(["cat", "req", "--connect", server.lastEndpoint, "--format", format], {
        input: `${line}\n`,
      })
      const frames = await server.receive()
      assert.deepEqual(frames, [
        Buffer.from("a\tb"),
        Buffer.alloc(0),
        Buffer.of(0, 255, 0x5c, 10),
        Buffer.from("é"),
      ])
      await server.send(frames)
      assert.include(await running, {stdout: `${line}\n`, code: 0})
    })
  }

  it("names a bad line, after delivering those before it", async () => {
    const pull = await bound(zmq.Pull)
    await assertFails(
      run(["cat", "push", "--connect", pull.lastEndpoint, "--format", "hex"], {input: "61\n6g\n"}),
      1,
      /line 2.*hex digits/,
    )
    assert.deepEqual(await receiveText(pull), ["a"])
  })

  it("as an xpub waits for a subscription", async () => {
    const subscriber = await bound(zmq.Subscriber)
    subscriber.subscribe()
    const running = run(["cat", "xpub", "--connect", subscriber.lastEndpoint], {input: "abc\n"})
    assert.deepEqual(await receiveText(subscriber), ["abc"])
    assert.equal((await running).code, 0)
  })

  it("removes its ipc file when interrupted", async () => {
    const command = launch(["cat", "pull", "--bind", "ipc://*"])
    const [, path] = await command.untilStderr(/ipc:\/\/(.*)\n/)
    command.child.kill("SIGINT")
    assert.deepEqual([(await command.done).code, existsSync(path)], [130, false])
  })

  it("as a dealer waits for the replies to its last lines", async () => {
    const router = await bound(zmq.Router)
    void echo(router)
    assert.include(
      await run(["cat", "dealer", "--connect", router.lastEndpoint], {input: "a\nb\n"}),
      {stdout: "a\nb\n", code: 0},
    )
  })

  it("as a router prints and takes routing ids", async () => {
    const router = await listening(["router", "--format", "escaped"])
    const dealer = connected(zmq.Dealer, router, {routingId: "me"})
    await dealer.send("question")
    assert.equal(await router.line(), "me\tquestion")
    router.child.stdin.write("me\tanswer\nnobody\tlost\n")
    assert.deepEqual(await receiveText(dealer), ["answer"])
    await assertFails(router.done, 1, /line 2.*routing id/)
  })

  it("as a router fails if a peer has left with lines undelivered", async () => {
    const router = await listening(["router", "--format", "escaped", "--count", "3"])
    const options = {receiveHighWaterMark: 1, linger: 0}
    const [deaf, other] = ["deaf", "other"].map(routingId =>
      connected(zmq.Dealer, router, {...options, routingId}),
    )
    await Promise.all([deaf.send("here"), other.send("here"), router.line(), router.line()])
    router.child.stdin.write(`deaf\t${"x".repeat(100_000)}\n`.repeat(300) + "other\tall sent\n")
    await other.receive()
    await deaf.shutdown()
    await other.send("the end")
    await assertFails(router.done, 3, /messages were not delivered/)
  })

  it("serves CURVE with an allowlist", async () => {
    const allow = join(scratchFolder(), "allowed")
    writeFileSync(allow, CLIENT.publicKey)
    const server = await listening(
      ["rep", "--echo", "--count", "1", "--curve-server", "--allow", allow],
      {PUREZMQ_SECRET_KEY: SERVER.secretKey},
    )
    await assertFails(
      run(["cat", "req", "--connect", server.lastEndpoint, `--server-key=${SERVER.publicKey}`], {
        input: "hi\n",
      }),
      4,
      /denied our key/,
    )
    assert.equal(String(await connected(zmq.Request, server, AS_CLIENT).request("hello")), "hello")
    const {code, stdout, stderr} = await server.done
    assert.deepEqual([code, stdout, /denied the key/.test(stderr)], [0, "hello\n", true])
  })

  it("logs in with PLAIN", async () => {
    const plainAuthenticator = (name, password) => name === "ada" && password === "secret"
    const pull = await bound(zmq.Pull, {plainServer: true, plainAuthenticator})
    const push = password =>
      run(["cat", "push", "--connect", pull.lastEndpoint, "--username", "ada"], {
        input: "hi",
        env: {PUREZMQ_PASSWORD: password},
      })
    await Promise.all([assertFails(push("guess"), 4, /password/), nextFailure(pull)])
    assert.equal((await push("secret")).code, 0)
    assert.deepEqual(await receiveText(pull), ["hi"])
  })

  it("times out with 3, and with 141 when its reader has gone", async () => {
    await assertFails(
      run(["cat", "pull", "--connect", freshEndpoint("ipc"), "--timeout", "50"]),
      3,
      /timed out/,
    )
    await assertFails(
      run(["cat", "push", "--connect", freshEndpoint("ipc"), "--timeout", "50"], {input: "a"}),
      3,
      /timed out/,
    )
    const puller = await listening(["pull"])
    puller.child.stdout.destroy()
    await connected(zmq.Push, puller).send("unwanted")
    assert.equal((await puller.done).code, 141)
  })
})
