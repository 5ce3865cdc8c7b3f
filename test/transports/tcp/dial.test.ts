import {assert} from "chai"
import {once} from "node:events"
import {connect, createServer} from "node:net"
import {Context, Push} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {boundAt} from "../../support/endpoints.js"
import {mockResolver} from "../../support/resolver.js"
import {connected, nextEvent, receiveText} from "../../support/sockets.js"

const here = {context: new Context({background: false})}
const portIn = ({lastEndpoint}) => Number(new URL(lastEndpoint).port)

async function listen(host, port, onConnection) {
  const server = createServer(stream => {
    afterTest(() => stream.destroy())
    onConnection(stream.on("error", () => undefined).resume())
  })
  afterTest(() => server.close())
  await once(server.listen(port, host), "listening")
}

/** A listener that never accepts, with its backlog full, ignores further connections. */
async function dropSyns(host, port) {
  await startProgram(`
    require("net").createServer().listen({host: "${host}", port: ${port}, backlog: 1}, () => {
      console.log("listening"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0) })`).line()
  for (let i = 0; i < 2; i++) {
    const filler = connect(port, host).on("error", () => undefined)
    afterTest(() => filler.destroy())
    await once(filler, "connect")
  }
}

describe("a plain connect to a name", () => {
  const FLAWS = {
    "says nothing": [() => undefined, {handshakeInterval: 200}],
    "hangs up": [stream => stream.destroy(), {}],
    "speaks another protocol": [stream => stream.end("SSH-2.0-other\r\n\r\n".repeat(8)), {}],
  }
  for (const scheme of ["tcp", "ws"])
    for (const [flaw, [misbehave, options]] of Object.entries<any>(FLAWS)) {
      it(`goes past two addresses, each of which accepts and ${flaw}: ${scheme}`, async () => {
        const pull = await boundAt(`${scheme}://127.0.0.1:*`)
        const tried = []
        for (const host of ["127.0.0.2", "127.0.0.3"])
          await listen(host, portIn(pull), stream => (tried.push(host), misbehave(stream)))
        mockResolver(() => ["127.0.0.2", "127.0.0.3", "127.0.0.1"])
        const push = connected(Push, `${scheme}://name.test:${portIn(pull)}`, {...here, ...options})
        await push.send("hello")
        assert.deepEqual(await receiveText(pull), ["hello"])
        assert.deepEqual(tried.slice(0, 2), ["127.0.0.2", "127.0.0.3"])
      })
    }

  it("comes back to an address whose handshake failed, when the others fail too", async () => {
    const pull = await boundAt("tcp://127.0.0.1:*")
    const tried = []
    const hasGoneRoundTwice = new Promise<void>(resolve => {
      const hosts = ["127.0.0.2", "127.0.0.3"]
      const listening = hosts.map(host =>
        listen(host, portIn(pull), stream => {
          stream.destroy()
          if (tried.push(host) === 4) resolve()
        }),
      )
      mockResolver(() => Promise.all(listening).then(() => hosts))
    })
    connected(Push, `tcp://name.test:${portIn(pull)}`, here)
    await hasGoneRoundTwice
    assert.deepEqual(tried.slice(0, 4), ["127.0.0.2", "127.0.0.3", "127.0.0.2", "127.0.0.3"])
  })

  it("looks the name up again while an attempt hangs, and leaves an address that has gone", async () => {
    const port = portIn(await boundAt("tcp://127.0.0.1:*"))
    await dropSyns("127.0.0.2", port)
    const pull = await boundAt(`tcp://127.0.0.3:${port}`)
    // Nobody listens at 127.0.0.4, so that attempt ends only if it leaves the address that hangs.
    const answers = {
      "moved.test": [["127.0.0.2"], ["127.0.0.3"]],
      "grown.test": [["127.0.0.2"], ["127.0.0.2", "127.0.0.3"]],
      "gone.test": [["127.0.0.2"], ["127.0.0.4"]],
      "flaky.test": [["127.0.0.2"], new Error("no answer"), [], ["127.0.0.3"]],
    }
    mockResolver(name => {
      const answer = answers[name].length > 1 ? answers[name].shift() : answers[name][0]
      if (answer instanceof Error) throw answer
      return answer
    })
    const outcomes = Object.keys(answers).map(name => {
      const push = connected(Push, `tcp://${name}:${port}`, here)
      return Promise.race([nextEvent(push, "handshake"), nextEvent(push, "connect:retry")])
    })
    assert.deepEqual(
      (await Promise.all(outcomes)).map(({type}) => type),
      ["handshake", "handshake", "connect:retry", "handshake"],
    )
    await pull.waitForPeers(3)
  })
})
