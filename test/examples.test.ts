import {assert} from "chai"
import {readdirSync, readFileSync, writeFileSync} from "node:fs"
import {join} from "node:path"
import {curveKeyPair, Dealer, saveCertificate, ServiceError} from "../src/index.js"
import {BUILT, ROOT, start} from "./support/child.js"
import {scratchFolder} from "./support/cleanup.js"
import {assertCode, connected} from "./support/sockets.js"
import {gateway, WsPeer} from "./support/websocket.js"

const OUTPUTS = {
  "demo.mjs": /received "Hello, Alice"\n.*denied the key.*\n.*status 400\n$/,
  "broker.mjs":
    /^1 squared is 1, says worker (.)\n2 squared is 4, says worker (?!\1).\n.*\n4 squared is 16/,
  "publish-subscribe.mjs": /^weather.oslo: snow\nweather.cairo: sun\n$/,
  "surviving-client.mjs": /^the server goes down.*\n"anyone there\?" Yes, again.\n$/,
  "streams.mjs": /^the reader is stuck, and holds the sender back\n20000 lines, in order\n$/,
}

async function outputOf(file) {
  const {code, stdout, stderr} = await start(process.execPath, [file]).done
  assert.deepEqual([code, stderr], [0, ""])
  return stdout
}

describe("the examples", () => {
  for (const [name, pattern] of Object.entries(OUTPUTS)) {
    it(`${name} runs`, async () => assert.match(await outputOf(join("examples", name)), pattern))
  }

  it("secure-service.mjs refuses with a ServiceError, and stops on SIGTERM", async () => {
    const [folder, server, bob] = [scratchFolder(), curveKeyPair(), curveKeyPair()]
    const clients = scratchFolder()
    await saveCertificate(join(folder, "server"), server)
    await saveCertificate(join(clients, "bob"), bob, {may: "get"})
    const parameters = [join(folder, "server.key_secret"), clients, "tcp://127.0.0.1:*"]
    const service = start(process.execPath, ["examples/secure-service.mjs", ...parameters])
    const keys = {curveServerKey: server.publicKey, curveSecretKey: bob.secretKey}
    const client = connected(Dealer, await service.line(), keys)
    const error = await assertCode(client.request(["set", "colour", "blue"]), "FORBIDDEN")
    assert.instanceOf(error, ServiceError)
    service.child.kill("SIGTERM")
    assert.include(await service.done, {code: 0, stderr: ""})
  })

  it("session-cookie.mjs knows the user by a cookie, and the address from the proxy", async () => {
    const lastEndpoint = await start(process.execPath, ["examples/session-cookie.mjs"]).line()
    const login = await fetch(new URL("/login/ada", lastEndpoint.replace("ws", "http")))
    const [Cookie] = login.headers.get("set-cookie").split(";")
    const proxy = await gateway({lastEndpoint}, {Cookie, "X-Forwarded-For": "10.0.0.1, 192.0.2.7"})
    const reply = await connected(Dealer, proxy).request("who am I?")
    assert.equal(String(reply), "You are ada, at ws://192.0.2.7:0")
    const statusFor = async headers => (await WsPeer.upgrade({lastEndpoint}, headers)).response
    assert.match(await statusFor({Cookie: "session=guess"}), /^HTTP\/1.1 401/)
    assert.match(await statusFor({Cookie, Origin: "https://other.example"}), /^HTTP\/1.1 403/)
  })

  it("are all run, here or against pyzmq", () => {
    const elsewhere = ["secure-service.mjs", "session-cookie.mjs", "secure_client.py"]
    const files = readdirSync(join(ROOT, "examples"), {withFileTypes: true})
      .filter(entry => entry.isFile())
      .map(({name}) => name)
    assert.sameMembers(files, [...Object.keys(OUTPUTS), ...elsewhere])
  })

  it("include the README's, which prints what its last comment shows", async () => {
    const [, code] = /```js\n([^]*?)```/.exec(readFileSync(join(ROOT, "README.md"), "utf8"))
    const file = join(scratchFolder(), "readme.mjs")
    const onAnyPort = code
      .replace('bind("tcp://127.0.0.1:5555")', 'bind("tcp://127.0.0.1:*")')
      .replace('connect("tcp://127.0.0.1:5555")', "connect(server.lastEndpoint)")
    assert.notInclude(onAnyPort, "5555")
    writeFileSync(file, onAnyPort.replace('"purezmq"', JSON.stringify(BUILT)))
    const [, shown] = [...code.matchAll(/ \/\/ (.*)$/gm)].pop()
    assert.equal(await outputOf(file), `${shown}\n`)
  })
})
