/** CURVE round trips with the libzmq peer that the environment names, as its client and its server. */
module.exports = async function roundTrip(zmq, draft, v5) {
  const {PEER_ENDPOINT, PEER_KEY} = process.env
  const keys = zmq.curveKeyPair()
  if (zmq.curvePublicKey(keys.secretKey) !== keys.publicKey)
    throw new Error("The keys do not match")
  if (!(new draft.Client() instanceof zmq.Socket))
    throw new Error("There are two copies of the code")
  v5.Context.setMaxThreads(3)
  if (zmq.context.ioThreads !== 3) throw new Error("There are two global contexts")

  const server = new zmq.Reply({curveServer: true, curveSecretKey: keys.secretKey})
  await server.bind("tcp://127.0.0.1:*")
  void (async () => {
    for await (const message of server) await server.send(message)
  })()

  // The peer passes each body through our server before it answers.
  const client = new zmq.Request({curveServerKey: PEER_KEY})
  client.connect(PEER_ENDPOINT)
  for (const size of [5, 300, 3_000_000]) {
    const body = new Uint8Array(size).map((_, i) => i % 251)
    const [reply] = await client.request([server.lastEndpoint, keys.publicKey, body])
    if (!reply.equals(body)) throw new Error(`The reply of ${size} bytes differs`)
  }
  await Promise.all([client.shutdown(), server.shutdown()])
  console.log("ok")
}
