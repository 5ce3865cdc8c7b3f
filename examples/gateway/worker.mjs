// Answers with a stream of words. worker.py is the same in Python.
import {setTimeout as sleep} from "node:timers/promises"
import {loadCertificate, Router} from "purezmq"

async function* shout([text], {headers, signal}) {
  yield `Node, for request ${headers["request-id"]}:`
  for (const word of String(text).split(" ")) yield sleep(50, ` ${word.toUpperCase()}`, {signal})
  yield "\n"
}

const worker = new Router({
  curveServer: true,
  curveSecretKey: (await loadCertificate("worker.key_secret")).secretKey,
  curveAuthenticator: [(await loadCertificate("broker.key")).publicKey],
})
await worker.bind("tcp://127.0.0.1:*")
process.once("SIGTERM", () => worker.drain())
console.log(worker.lastEndpoint)

await worker.serve({shout})
