/**
 * An echo server on one WebSocket endpoint, until its standard input ends. It prints the endpoint,
 * and then why each connection failed.
 */
const {Reply} = require("purezmq")

const {endpoint, role, options} = JSON.parse(process.env.ECHO)

async function ownServer() {
  const server = endpoint.startsWith("wss")
    ? process.getBuiltinModule("node:https").createServer(options.tls)
    : process.getBuiltinModule("node:http").createServer()
  await new Promise(resolve => server.listen(0, "127.0.0.1", resolve))
  return server
}

async function main() {
  const {tls, ...others} = options
  const socket = new Reply({linger: 0, ...others})
  if (tls && role !== "attach") socket.tls = tls
  socket.events.on("disconnect", ({error}) => console.log(error?.cause?.message ?? error?.message))
  const server = role === "attach" ? await ownServer() : undefined
  if (role === "connect") socket.connect(endpoint)
  else await socket.bind(endpoint, {server})
  console.log(socket.lastEndpoint)
  process.stdin.resume().on("end", () => {
    socket.close()
    server?.close()
  })
  for await (const message of socket) await socket.send(message)
}

main().catch(error => console.log(`${error.code}: ${error.message}`))
