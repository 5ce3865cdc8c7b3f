// A client that survives a server's crash. The socket reconnects by itself, but a request that
// the server had taken is gone with it, so the client asks again. Use this for idempotent requests.
// A server that stops with `drain` answers first, and its clients need no retries.
import {Dealer, Router} from "purezmq"

const first = new Router()
await first.bind("tcp://127.0.0.1:*")
const endpoint = first.lastEndpoint

const client = new Dealer()
client.connect(endpoint)
const answer = client.request("anyone there?", {timeout: 2000, retries: 3})

await first.receive()
console.log("the server goes down with a request unanswered")
await first.shutdown()

const second = new Router()
await second.bind(endpoint)
void second.serve(([question]) => `"${question}" Yes, again.`)

console.log(String(await answer))
await second.drain()
client.close()
