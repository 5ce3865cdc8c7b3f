import {assert} from "chai"
import {execFileSync} from "node:child_process"
import {mkdirSync} from "node:fs"
import {join} from "node:path"
import {start} from "../test/support/child.js"
import {scratchFolder} from "../test/support/cleanup.js"
import {describeWithPython, ours} from "./support/libraries.js"

describeWithPython("certificates and pyzmq", "zmq", "python3-zmq", python => {
  const run = (code, ...parameters) =>
    String(execFileSync(python, ["-c", `import sys, zmq.auth as auth\n${code}`, ...parameters]))
      .trim()
      .split("\n")
  const PRINT_KEYS = "for key in auth.load_certificate(sys.argv[1]): print(key.decode())"

  it("ours load in pyzmq", async () => {
    const [folder, pair] = [scratchFolder(), ours.curveKeyPair()]
    await ours.saveCertificate(join(folder, "alice"), pair, {name: "Zoë"})
    assert.deepEqual(run(PRINT_KEYS, join(folder, "alice.key_secret")), [
      pair.publicKey,
      pair.secretKey,
    ])
    assert.deepEqual(
      run("for key in auth.load_certificates(sys.argv[1]): print(key.decode())", folder),
      [pair.publicKey],
    )
  })

  it("pyzmq's load here", async () => {
    const folder = scratchFolder()
    const metadata = {name: "Zoë", team: "Team #1 = best"}
    run(`auth.create_certificates(sys.argv[1], "bob", ${JSON.stringify(metadata)})`, folder)
    const [publicKey, secretKey] = run(PRINT_KEYS, join(folder, "bob.key_secret"))
    assert.deepEqual(await ours.loadCertificate(join(folder, "bob.key_secret")), {
      publicKey,
      secretKey,
      metadata,
    })
    assert.deepEqual([...(await ours.loadAllowlist(folder))], [publicKey])
  })

  it("carry the permissions of the example service to its pyzmq client", async () => {
    const folder = scratchFolder()
    const at = name => join(folder, name)
    mkdirSync(at("clients"))
    await ours.saveCertificate(at("server"), ours.curveKeyPair())
    await ours.saveCertificate(at("clients/alice"), ours.curveKeyPair(), {may: "get set"})
    await ours.saveCertificate(at("clients/bob"), ours.curveKeyPair(), {may: "get"})
    const endpoint = await start(process.execPath, [
      "examples/secure-service.mjs",
      at("server.key_secret"),
      at("clients"),
      "tcp://127.0.0.1:*",
    ]).line()
    const ask = (name, ...request) =>
      start(python, [
        "examples/secure_client.py",
        at("server.key"),
        at(`clients/${name}.key_secret`),
        endpoint,
        ...request,
      ]).line()
    assert.equal(await ask("alice", "set", "colour", "red"), "ok")
    assert.equal(await ask("bob", "set", "colour", "blue"), "forbidden")
    assert.equal(await ask("bob", "get", "colour"), "red")
  })
})
