// Gives each call to a worker that is free.
import {Dealer, loadCertificate, Router} from "purezmq"

const {secretKey} = await loadCertificate("broker.key_secret")
const workers = process.argv.slice(2)

const back = new Dealer({
  curveServerKey: (await loadCertificate("worker.key")).publicKey,
  curveSecretKey: secretKey,
  maxCallsPerPeer: 1,
})
for (const [index, worker] of workers.entries()) {
  back.connect(worker)
  await back.waitForPeers(index + 1)
}

const front = new Router({
  curveServer: true,
  curveSecretKey: secretKey,
  curveAuthenticator: [(await loadCertificate("gateway.key")).publicKey],
})
await front.bind("tcp://127.0.0.1:*")
process.once("SIGTERM", () => front.drain())
console.log(front.lastEndpoint)

await front.serve((frames, call) => back.forward(frames, call))
back.close()
