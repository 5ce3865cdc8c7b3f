// A CURVE service with an allowlist, called by real libzmq: once as a friend, once as a stranger.
import * as purezmq from "purezmq"
import libzmq from "zeromq"

const [server, alice, stranger] = [1, 2, 3].map(() => purezmq.curveKeyPair())
const names = new Map([[alice.publicKey, "Alice"]])

const service = new purezmq.Router({
  curveServer: true,
  curveSecretKey: server.secretKey,
  curveAuthenticator: key => names.has(key),
})
await service.bind("tcp://127.0.0.1:*")
console.log(`service   purezmq Router on ${service.lastEndpoint}, allowing Alice's key only`)

void service.serve(([request], {peer}) => {
  console.log(`service   received "${request}" from the key ${peer.publicKey}`)
  return `Hello, ${names.get(peer.publicKey)}`
})

function connectAs(keys) {
  const client = new libzmq.Request({
    curveServerKey: server.publicKey,
    curvePublicKey: keys.publicKey,
    curveSecretKey: keys.secretKey,
    linger: 0,
  })
  const denied = new Promise(resolve => client.events.on("handshake:error:auth", resolve))
  client.connect(service.lastEndpoint)
  return {client, denied}
}

const friend = connectAs(alice)
console.log(`Alice     libzmq ${libzmq.version} sends "Hello", encrypted`)
await friend.client.send("Hello")
console.log(`Alice     received "${await friend.client.receive()}"`)

const turnedAway = new Promise(resolve => service.events.on("handshake:error:auth", resolve))
const intruder = connectAs(stranger)
console.log(`service   ${(await turnedAway).error.cause.message}`)
console.log(`stranger  turned away with status ${(await intruder.denied).error.status}`)

friend.client.close()
intruder.client.close()
await service.drain()
