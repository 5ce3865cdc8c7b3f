import {assert} from "chai"
import {Dealer, Reply, Request, Router, ServiceError} from "../../src/index.js"
import {aFewTurns, causeOf} from "../support/services.js"
import {
  assertCode,
  bound,
  captureWarnings,
  connected,
  failureOf,
  MiB,
  numbers,
  receiveText,
  SECURITY,
} from "../support/sockets.js"

const throwing = error => () => {
  throw error
}

for (const [Caller, Service, options] of [
  [Dealer, Router],
  [Request, Reply],
  [Request, Router, {correlate: true}],
] as any)
  describe(`a handler that throws, for a ${Caller.name} of a ${Service.name}`, () => {
    async function clientOf(handler, serveOptions = {}, transport = "tcp", mechanism = "NULL") {
      const [asServer, asClient] = SECURITY[mechanism]
      const server = await bound(Service, asServer, transport)
      void server.serve(handler, serveOptions)
      return connected(Caller, server, {...asClient, ...options})
    }

    for (const [transport, mechanism] of [
      ["tcp", "NULL"],
      ["tcp", "CURVE"],
      ["inproc", "NULL"],
    ])
      it(`gives the caller its ServiceError, with no retry or warning: ${transport}, ${mechanism}`, async () => {
        const warnings = captureWarnings()
        let runs = 0
        const handler = ([body]) => {
          if (++runs === 1) throw new ServiceError("EAGAIN", "no such colour")
          return body
        }
        const client = await clientOf(
          handler,
          {onError: () => "from onError"},
          transport,
          mechanism,
        )
        const error = await failureOf(client.request("a", {retries: 3}))
        assert.instanceOf(error, ServiceError)
        assert.deepEqual(
          [error.name, error.code, error.message],
          ["ServiceError", "EAGAIN", "no such colour"],
        )
        assert.equal(String(await client.request("b")), "b")
        assert.deepEqual([runs, warnings], [2, []])
      })

    it("cuts a long code and message between characters", async () => {
      const client = await clientOf(throwing(new ServiceError("é".repeat(99), "€".repeat(999))))
      const {code, message} = await failureOf(client.request("a"))
      assert.deepEqual([code, message], ["é".repeat(32), "€".repeat(133)])
    })

    it("fails the call at once for any other error, and sends none of its text", async () => {
      for (const serveOptions of [{}, {onError: throwing(new Error("secret"))}]) {
        const client = await clientOf(throwing(new Error("secret")), serveOptions)
        assert.equal(await causeOf(client.request("a")), "the peer's handler failed")
      }
    })

    it("does not pass on a ServiceError that came from another service", async () => {
      const inner = await clientOf(throwing(new ServiceError("SECRET", "secret")))
      const client = await clientOf(frames => inner.request(frames))
      assert.equal(await causeOf(client.request("a")), "the peer's handler failed")
    })

    it("goes to onError for a message that was sent with send, before a call and after", async () => {
      const client = await clientOf(throwing(new ServiceError("NO", "no")), {
        onError: ({code}) => code,
      })
      for (let i = 0; i < 2; i++) {
        await client.send(Caller === Dealer ? ["", "a"] : "a")
        assert.equal((await receiveText(client)).pop(), "NO")
        await assertCode(client.request("a"), "NO")
      }
    })
  })

describe("a request that is larger than its peer accepts", () => {
  for (const Caller of [Dealer, Request] as any)
    for (const limit of [{maxMessageSize: MiB}, {maxPeerMemory: MiB}])
      it(`fails alone and unsent: a ${Caller.name}, ${Object.keys(limit)}`, async () => {
        const router = await bound(Router, limit)
        void router.serve(() => "ok")
        const client = connected(Caller, router)
        const large = () =>
          assertCode(client.request(Buffer.alloc(2 * MiB), {retries: 2}), "EMSGSIZE")
        // The first is made before the limit is known.
        await large()
        const [peer] = client.peers
        await Promise.all([
          client.request("a"),
          large(),
          ...numbers(5).map(body => client.request(body)),
        ])
        await aFewTurns()
        assert.deepEqual(client.peers, [peer])
        assert.equal(router.stats.received, 6)
      })

  it("is not sent by a Request that had to wait for its peer", async () => {
    const request = await bound(Request)
    const call = assertCode(request.request(Buffer.alloc(5000)), "EMSGSIZE")
    connected(Reply, request, {maxMessageSize: 1000})
    await call
  })

  it("is judged frame by frame, as maxMessageSize is", async () => {
    const router = await bound(Router, {maxMessageSize: 1000})
    void router.serve(() => "ok")
    const frames = numbers(3).map(() => Buffer.alloc(1000))
    assert.equal(String(await connected(Dealer, router).request(frames)), "ok")
  })
})
