// A client that survives a server's restart. The socket reconnects by itself, but a request that
// the server had taken is gone with it, so the client asks again. Use this for idempotent requests.
import {Reply, Request} from "purezmq"

async function ask(client, question, attempts = 10) {
  for (;;) {
    try {
      return String(await client.request(question))
    } catch (error) {
      if (error.code !== "EAGAIN" || --attempts === 0) throw error
      console.log("no reply, asking again")
    }
  }
}

const first = new Reply()
await first.bind("tcp://127.0.0.1:*")
const endpoint = first.lastEndpoint

const client = new Request({receiveTimeout: 500})
client.connect(endpoint)
const answer = ask(client, "anyone there?")

await first.receive()
console.log("the server goes down with a request unanswered")
await first.shutdown()

const second = new Reply()
await second.bind(endpoint)
void (async () => {
  for await (const [question] of second) await second.send(`"${question}" Yes, again.`)
})()

console.log(await answer)
second.close()
client.close()
