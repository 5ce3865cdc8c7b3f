import {assert} from "chai"
import {randomBytes} from "node:crypto"
import {Dealer, Router} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {assertCode, open} from "../../support/sockets.js"
import {calling, DEMANDING, listening, SECURE_SCHEMES} from "../../support/tls.js"
import {TLS} from "../../support/x509.js"

for (const scheme of SECURE_SCHEMES)
  describe(`a service on ${scheme}://`, () => {
    it("finishes a two-way stream of large messages through a renewal and a drain", async () => {
      const router = await listening(scheme, Router, {tls: DEMANDING})
      void router.serve(async function* (_, {body}) {
        yield* body
      })
      const body = Array.from({length: 100}, () => randomBytes(100_000))
      const echoed = []
      let draining
      for await (const [chunk] of calling(Dealer, router).stream("echo", {body})) {
        echoed.push(chunk)
        if (echoed.length === 1) router.tls = DEMANDING
        if (echoed.length === 2) draining = router.drain({timeout: 25_000})
      }
      await draining
      assert.isTrue(Buffer.concat(echoed).equals(Buffer.concat(body)))
    })

    it("ends the stream of a certificate that is revoked, at both ends", async () => {
      const router = await listening(scheme, Router, {tls: DEMANDING})
      let seen
      void router.serve(async function* (_, {signal}) {
        seen = signal
        for (;;) yield "more"
      })
      const reading = async () => {
        const items = calling(Dealer, router, {reconnectInterval: -1}).stream("go")
        while (!(await items.next()).done) router.revoke(peer => peer.certificate !== undefined)
      }
      assert.equal((await assertCode(reading(), "EAGAIN")).reason, "connection-lost")
      assert.isTrue(seen.aborted)
    })

    it("hands a shared port over to its successor, or cannot share it", async () => {
      const old = open(Router, {tls: TLS})
      const binding = old.bind(`${scheme}://127.0.0.1:*`, {reusePort: true})
      if (process.versions.node.startsWith("20."))
        return void (await assertCode(binding, "ENOTSUP"))
      await binding
      void old.serve(() => "old")
      const dealer = calling(Dealer, old)
      assert.equal(String(await dealer.request("who")), "old")
      await startProgram(`
        const next = new zmq.Router({tls: ${JSON.stringify(TLS)}})
        await next.bind("${old.lastEndpoint}", {reusePort: true})
        console.log("bound")
        await next.serve(() => "next")`).line()
      await old.drain()
      assert.equal(String(await dealer.request("who")), "next")
    })
  })
