import {assert} from "chai"
import {Dealer, Router} from "../../../src/index.js"
import {counter, readAll} from "../../simulator/services.js"
import {connected, freshEndpoint, open, SECURITY, until} from "../../support/sockets.js"

const MECHANISMS = {
  ...SECURITY,
  PLAIN: [
    {plainServer: true, plainAuthenticator: () => true},
    {plainUsername: "ada", plainPassword: "secret"},
  ],
}

describe("streams, bodies and forward, on real connections", () => {
  for (const transport of ["tcp", "ipc", "inproc", "ws"])
    for (const [mechanism, [asServer, asClient]] of Object.entries(MECHANISMS))
      it(`echo a body beside a stalled stream, through a drain: ${transport}, ${mechanism}`, async () => {
        const [worker, front] = [open(Router, asServer), open(Router, asServer)]
        for (const router of [worker, front])
          await router.bind(transport === "ws" ? "ws://127.0.0.1:*" : freshEndpoint(transport))
        const endless = counter({size: 65_536})
        void worker.serve({echo: (_, {body}) => body, endless: endless.generate})
        const back = connected(Dealer, worker, asClient)
        void front.serve((frames, call) => back.forward(frames, call))
        const dealer = connected(Dealer, front, asClient)
        const stalled = dealer.stream("", {method: "endless"})
        await stalled.next()

        const drains = []
        const messages = Array.from({length: 2000}, (_, i) =>
          String(i).repeat(i % 500 ? 1 : 99_999),
        )
        function* body() {
          yield* messages.slice(0, 10)
          drains.push(worker.drain({timeout: -1}), front.drain({timeout: -1}))
          yield* messages.slice(10)
        }
        assert.deepEqual(await readAll(dealer.stream("", {method: "echo", body: body()})), messages)
        assert.isAtMost(endless.made, 9)
        await stalled.return()
        await until(() => endless.ended)
        await Promise.all(drains)
      })
})
