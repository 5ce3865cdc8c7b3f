// A service on the program's own HTTP server, for users who have logged in, behind a proxy.
import {randomUUID} from "node:crypto"
import {once} from "node:events"
import {createServer} from "node:http"
import {Router} from "purezmq"

const PROXIES = ["127.0.0.1"]
const sessions = new Map()

// A real login would check a password first, and set the cookie with Secure.
const server = createServer((request, response) => {
  const [, user] = /^\/login\/(\w+)$/.exec(request.url) ?? []
  if (user === undefined) return response.writeHead(404).end()
  const session = randomUUID()
  sessions.set(session, user)
  response.setHeader("Set-Cookie", `session=${session}; Path=/; HttpOnly; SameSite=Strict`).end()
})

// It may take as long as it needs, to ask a database for instance.
async function userOf(request) {
  const [, session] = /(?:^|;\s*)session=([^;]+)/.exec(request.headers.cookie ?? "") ?? []
  return sessions.get(session)
}

// Only the last entry is the proxy's own. The client may have written the others.
function addressOf(request) {
  if (!PROXIES.includes(request.socket.remoteAddress)) return undefined
  return request.headers["x-forwarded-for"]?.split(",").at(-1)
}

// A browser sends the cookie for other sites' pages too, so list only your own.
const service = new Router({webSocketOrigins: ["https://app.example"]})

server.on("upgrade", async (request, stream, head) => {
  // Or a client that resets its connection during the check would end the process.
  stream.on("error", () => stream.destroy())
  const refuse = status => stream.end(`HTTP/1.1 ${status}\r\n\r\n`, () => stream.destroy())
  if (request.url !== "/rpc") return refuse("404 Not Found")
  const userId = await userOf(request)
  if (userId === undefined) return refuse("401 Unauthorized")
  service.handleUpgrade(request, stream, head, {userId, address: addressOf(request)})
})

await once(server.listen(0, "127.0.0.1"), "listening")
console.log(`ws://127.0.0.1:${server.address().port}/rpc`)

await service.serve((_, {peer}) => `You are ${peer.userId}, at ${peer.address}`)
