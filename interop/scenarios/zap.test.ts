import {assert} from "chai"
import {
  AS_CLIENT,
  AS_SERVER,
  bound,
  CLIENT,
  connected,
  nextEvent,
  nextFailure,
  open,
  receiveText,
} from "../../test/support/sockets.js"
import {describeBoth, ours} from "../support/libraries.js"

describeBoth("ZAP", zmq => {
  async function guarded(options, answer) {
    const context = new zmq.Context()
    const handler = open(zmq.Reply, {context})
    await handler.bind("inproc://zeromq.zap.01")
    const request = handler
      .receive()
      .then(frames => handler.send(answer(frames[1])).then(() => frames))
    return {server: await bound(zmq.Router, {context, routingId: "srv", ...options}), request}
  }

  const PLAIN = [{plainServer: true}, {plainUsername: "ada", plainPassword: "secret"}]
  for (const [mechanism, [asServer, asClient], proof] of [
    ["NULL", [{}, {}], []],
    ["PLAIN", PLAIN, ["ada", "secret"]],
    ["CURVE", [AS_SERVER, AS_CLIENT], [ours.z85.decode(CLIENT.publicKey)]],
  ] as any) {
    it(`admits under ${mechanism}`, async () => {
      const {server, request} = await guarded({...asServer, zapDomain: "test"}, id => [
        "1.0",
        id,
        "200",
        "OK",
        "ada",
        "",
      ])
      await connected(zmq.Dealer, server, asClient).send("hello")
      assert.equal((await receiveText(server))[1], "hello")
      const expected = ["1.0", "1", "test", "127.0.0.1", "srv", mechanism, ...proof]
      assert.deepEqual(
        await request,
        expected.map(frame => Buffer.from(frame)),
      )
    })

    it(`denies under ${mechanism}`, async () => {
      const {server} = await guarded({...asServer, zapDomain: "test"}, id => [
        "1.0",
        id,
        "400",
        "No",
        "",
        "",
      ])
      const client = open(zmq.Dealer, asClient)
      const failures = [server, client].map(socket => nextEvent(socket, "handshake:error:auth"))
      client.connect(server.lastEndpoint)
      for (const {error} of await Promise.all(failures)) {
        assert.include(error, {status: 400, message: "Authentication failure"})
      }
    })
  }

  for (const [code, answer] of Object.entries({
    ERR_ZAP_BAD_VERSION: id => ["9.9", id, "200", "", "", ""],
    ERR_ZAP_BAD_REQUEST_ID: () => ["1.0", "other", "200", "", "", ""],
    ERR_ZAP_INVALID_STATUS_CODE: id => ["1.0", id, "201", "", "", ""],
    ERR_ZAP_MALFORMED_REPLY: id => ["1.0", id, "200"],
    ERR_ZAP_INVALID_METADATA: id => ["1.0", id, "200", "", "", "\x09short"],
  })) {
    it(`denies on ${code}`, async () => {
      const {server} = await guarded(PLAIN[0], answer)
      const failure = nextFailure(server)
      connected(zmq.Dealer, server, PLAIN[1])
      assert.include((await failure).error, {code, message: "ZAP protocol error"})
    })
  }
})
