import {assert} from "chai"
import tls from "node:tls"
import {Context, Pull} from "../../../src/index.js"
import {startProgram} from "../../support/child.js"
import {afterTest} from "../../support/cleanup.js"
import {nextEvent, nextFailure} from "../../support/sockets.js"
import {block} from "../../support/threads.js"
import {dialling} from "../../support/websocket.js"
import {TLS} from "../../support/x509.js"

describe("a wss:// client", () => {
  it("connects to a server whose TLS answer comes before the request has been made", async () => {
    const server = startProgram(`
      const push = new zmq.Push({tls: ${JSON.stringify(TLS)}})
      await push.bind("wss://127.0.0.1:*/"); console.log(push.lastEndpoint); await push.waitForPeers(2)`)
    const endpoint = await server.line()
    const {connect} = tls
    tls.connect = options => {
      const socket = connect(options)
      block(200)
      return socket
    }
    afterTest(() => (tls.connect = connect))
    const pull = dialling(Pull, endpoint, {context: new Context({background: false})})
    const first = await Promise.race([nextEvent(pull, "handshake"), nextFailure(pull)])
    assert.equal(first.type, "handshake")
  })
})
