import {assert} from "chai"
import {curvePublicKey, Pull, z85} from "../../src/index.js"
import {AS_CLIENT, AS_SERVER, CLIENT, receiveText, SERVER} from "../support/sockets.js"
import {openPage} from "./support/page.js"

const isLibsodium = (path: string): boolean => path.includes("libsodium")

function send(page, server, options = {}) {
  return page.run(
    ({zmq, connected}, [endpoint, options]) => connected(zmq.Push, endpoint, options).send("hi"),
    [server.lastEndpoint, options],
  )
}

describe("libsodium in a page", () => {
  it("is fetched once, at the first CURVE connect", async () => {
    const page = await openPage()
    const plain = await page.server(Pull, {plainServer: true, plainAuthenticator: () => true})
    await page.run(({zmq}, options) => void new zmq.Push(options), AS_CLIENT)
    await send(page, plain, {plainUsername: "user", plainPassword: "secret"})
    await plain.receive()
    assert.isEmpty(page.fetched.filter(isLibsodium))

    const curve = await page.server(Pull, AS_SERVER)
    for (let i = 0; i < 2; i++) {
      await send(page, curve, AS_CLIENT)
      assert.deepEqual(await receiveText(curve), ["hi"])
    }
    assert.lengthOf(page.fetched.filter(isLibsodium), 1)
  })

  it("is needed by the key functions, which say so, and not by z85", async () => {
    const page = await openPage()
    const {early, text, pair, derived} = await page.run(async ({zmq, failureOf}, secretKey) => {
      const early = [
        await failureOf(() => zmq.curveKeyPair()),
        await failureOf(() => zmq.curvePublicKey(secretKey)),
      ]
      const text = zmq.z85.encode(zmq.z85.decode(secretKey))
      await Promise.all([zmq.loadCrypto(), zmq.loadCrypto()])
      return {early, text, pair: zmq.curveKeyPair(), derived: zmq.curvePublicKey(secretKey)}
    }, CLIENT.secretKey)
    for (const {message} of early) assert.include(message, "await loadCrypto()")
    assert.equal(text, CLIENT.secretKey)
    assert.equal(pair.publicKey, curvePublicKey(pair.secretKey))
    assert.equal(derived, CLIENT.publicKey)
  })

  it("reads a key in each of its forms", async () => {
    const page = await openPage()
    // These bytes use the letters in which the two base64 alphabets differ.
    const key = Buffer.alloc(32, Buffer.of(0xfb, 0xef, 0xff))
    const forms = [z85.encode(key), key.toString("hex").toUpperCase(), key.toString("base64")]
    const derived = await page.run(
      async ({zmq}, [texts, bytes]) => {
        await zmq.loadCrypto()
        const keys = [...texts, ...texts.map(text => new TextEncoder().encode(text))]
        return [...keys, Uint8Array.from(bytes)].map(key => zmq.curvePublicKey(key))
      },
      [[...forms, key.toString("base64url")], [...key]],
    )
    assert.deepEqual(derived, Array(9).fill(curvePublicKey(key)))
  })

  it("checks curvePublicKey once it has loaded, and until then goes by the secret key", async () => {
    const page = await openPage()
    const server = await page.server(Pull, AS_SERVER)
    const mismatched = {...AS_CLIENT, curvePublicKey: SERVER.publicKey}
    await send(page, server, mismatched)
    assert.equal((await server.receiveFrom()).peer.publicKey, CLIENT.publicKey)
    const {message} = await page.run(
      ({zmq, connected, failureOf}, [to, options]) =>
        failureOf(() => connected(zmq.Push, to, options)),
      [server.lastEndpoint, mismatched],
    )
    assert.equal(message, "curvePublicKey is not the public key of curveSecretKey")
  })

  it("makes a key for a page that has none", async () => {
    const page = await openPage()
    const server = await page.server(Pull, AS_SERVER)
    for (let i = 0; i < 2; i++) await send(page, server, {curveServerKey: SERVER.publicKey})
    const [first, second] = [await server.receiveFrom(), await server.receiveFrom()]
    assert.notEqual(first.peer.publicKey, second.peer.publicKey)
  })

  it("lets a page be the CURVE server, with an allowlist", async () => {
    const page = await openPage()
    const client = await page.server(Pull, AS_CLIENT)
    const inHex = z85.decode(CLIENT.publicKey).toString("hex")
    await send(page, client, {...AS_SERVER, curveAuthenticator: [inHex]})
    assert.deepEqual(await receiveText(client), ["hi"])
  })

  it("runs under a Content-Security-Policy with 'wasm-unsafe-eval'", async () => {
    const policy = "script-src 'self' 'wasm-unsafe-eval'"
    const page = await openPage({headers: {"content-security-policy": policy}})
    const server = await page.server(Pull, AS_SERVER)
    await send(page, server, AS_CLIENT)
    assert.deepEqual(await receiveText(server), ["hi"])
  })

  for (const [obstacle, policy, words] of [
    ["it cannot be fetched", "", /dynamically imported module/],
    ["a Content-Security-Policy forbids WebAssembly", "script-src 'self'", /WebAssembly/],
  ] as const) {
    it(`fails loadCrypto and the handshake when ${obstacle}`, async () => {
      const page = await openPage(
        policy ? {headers: {"content-security-policy": policy}} : {without: /libsodium/},
      )
      const server = await page.server(Pull, AS_SERVER)
      const failures = await page.run(
        async ({zmq, connected, nextEvent, described, failureOf}, [endpoint, options]) => {
          const push = connected(zmq.Push, endpoint, options)
          const {error} = await nextEvent(push, "handshake:error:other")
          return [described(error), await failureOf(zmq.loadCrypto)]
        },
        [server.lastEndpoint, AS_CLIENT],
      )
      for (const {message} of failures) assert.match(message, words)
    })
  }
})

describe("the page's globals", () => {
  it("are neither needed nor added to", async () => {
    const page = await openPage()
    const server = await page.server(Pull, AS_SERVER)
    await send(page, server, AS_CLIENT)
    await server.receive()
    const globals = await page.run(() => Object.getOwnPropertyNames(globalThis))
    assert.sameMembers(globals, page.globalsBefore)
    for (const name of ["Buffer", "process", "global", "require"]) assert.notInclude(globals, name)
  })
})

describe("purezmq/browser", () => {
  it("exports what is documented, and no more", async () => {
    const page = await openPage()
    const sockets =
      "Dealer Pair Publisher Pull Push Reply Request Router Stream Subscriber XPublisher XSubscriber"
    const rest =
      "Context Observer Proxy ServiceError Socket capability context curveKeyPair curvePublicKey loadCrypto version z85"
    assert.sameMembers(await page.run(({zmq}) => Object.keys(zmq)), `${sockets} ${rest}`.split(" "))
  })
})
