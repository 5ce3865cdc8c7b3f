// Streams a call's replies as an HTTP response. A slow reader holds back its own worker, and one that
// leaves cancels it.
import {createServer} from "node:http"
import {pipeline} from "node:stream/promises"
import {Dealer, loadCertificate} from "purezmq"

const broker = new Dealer({
  curveServerKey: (await loadCertificate("broker.key")).publicKey,
  curveSecretKey: (await loadCertificate("gateway.key_secret")).secretKey,
})
broker.connect(process.argv[2])

async function textOf(request) {
  const chunks = []
  let size = 0
  for await (const chunk of request) {
    if ((size += chunk.length) > 64 * 1024) throw new Error("the text is too long")
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

async function* words({signal}, request) {
  const headers = {"request-id": request.headers["x-request-id"] ?? ""}
  const options = {method: "shout", headers, timeout: 30_000, signal}
  for await (const [word] of broker.stream(await textOf(request), options)) yield word
}

const server = createServer((request, response) => {
  // On a failure this cuts the response short, so that it cannot pass for a whole one.
  pipeline(pipe => words(pipe, request), response).catch(error => console.error(error))
})
server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`))
process.once("SIGTERM", () => server.close(() => broker.close()))
