import {assert} from "chai"
import {program, start} from "../support/child.js"
import {AS_CLIENT, AS_SERVER, CLIENT, SERVER} from "../support/sockets.js"

const STORY = program(`
  const router = new zmq.Router(${JSON.stringify(AS_SERVER)})
  const dealer = new zmq.Dealer({...${JSON.stringify(AS_CLIENT)}, routingId: "secret id"})
  await router.bind("ws://127.0.0.1:*/zmq")
  const endpoint = router.lastEndpoint + "?token=secret"
  dealer.connect(endpoint)
  router.serve(() => "secret reply")
  await dealer.request("secret request")
  await router.send(["nobody", "secret message"])
  const unreachable = new Promise(resolve => dealer.events.on("close", resolve))
  await router.drain()
  await unreachable
  await dealer.shutdown()

  const plainAuthenticator = (_, password) => { throw new Error(password) }
  const pull = new zmq.Pull({plainServer: true, plainAuthenticator})
  await pull.bind("tcp://127.0.0.1:*")
  const push = new zmq.Push({plainUsername: "ada", plainPassword: "secret"})
  push.connect(pull.lastEndpoint)
  await new Promise(resolve => pull.events.on("disconnect", resolve))
  pull.close(); push.close()`)

const logOf = async env =>
  (
    await start(process.execPath, ["--no-warnings", "-e", STORY], {env: {...process.env, ...env}})
      .done
  ).stderr

describe("NODE_DEBUG=purezmq", () => {
  for (const PUREZMQ_BACKGROUND of ["0", "1"])
    it(`tells a connection's story, with no secret, when background is ${PUREZMQ_BACKGROUND}`, async () => {
      const log = await logOf({NODE_DEBUG: "purezmq", PUREZMQ_BACKGROUND})
      const stories = {
        "ROUTER#1": [
          "bound ws:",
          "accepted",
          "received HELLO",
          "sent WELCOME",
          "received INITIATE",
          "authenticated",
          "sent READY",
          "has a peer",
          "dropped 1: no peer has this routing id",
          "draining",
          "sent DRAIN",
          "received DRAINED",
          "drained",
          "closed",
        ],
        "DEALER#2": [
          "dialling ws:",
          "connected to",
          "sent HELLO",
          "received READY",
          "has a peer",
          "received DRAIN",
          "could not reach .*ECONNREFUSED",
          "will dial",
          "closed",
        ],
        "PULL#3": ["received HELLO", "lost a connection .*the authenticator threw"],
      }
      for (const [label, steps] of Object.entries(stories)) {
        const lines = log.split("\n").filter(line => line.includes(`: ${label} `))
        assert.match(lines.join("\n"), new RegExp(steps.join("[^]*")))
      }
      for (const secret of ["secret", SERVER.secretKey, CLIENT.secretKey])
        assert.notInclude(log, secret)
    })

  it("is silent when it is off", async () => assert.equal(await logOf({NODE_DEBUG: ""}), ""))
})
