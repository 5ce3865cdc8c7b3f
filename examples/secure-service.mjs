// A key-value store with per-client permissions.
//
//   mkdir clients
//   npx purezmq keygen server
//   npx purezmq keygen clients/alice --meta may="get set"
//   node secure-service.mjs server.key_secret clients tcp://127.0.0.1:5555
import {readdir} from "node:fs/promises"
import {join} from "node:path"
import {loadCertificate, Router, ServiceError} from "purezmq"

const [secretFile, clientFolder, endpoint] = process.argv.slice(2)

// The permissions are in the server's own copy of each certificate, where no client can edit them.
const permissions = new Map()
for (const name of await readdir(clientFolder)) {
  if (!name.endsWith(".key")) continue
  const {publicKey, metadata} = await loadCertificate(join(clientFolder, name))
  permissions.set(publicKey, (metadata.may ?? "").split(" "))
}

const service = new Router({
  curveServer: true,
  curveSecretKey: (await loadCertificate(secretFile)).secretKey,
  curveAuthenticator: publicKey => permissions.has(publicKey),
  maxPeerMemory: 1024 * 1024,
})
await service.bind(endpoint)
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => service.drain())
console.log(service.lastEndpoint)

const store = new Map()

function handle(frames, {peer}) {
  const [verb, name, value] = frames.map(String)
  if (!permissions.get(peer.publicKey).includes(verb))
    throw new ServiceError("FORBIDDEN", `this key may not ${verb}`)
  if (verb !== "set") return store.get(name) ?? ""
  store.set(name, value)
  return "ok"
}

// A purezmq `request` rejects with the ServiceError itself. Any other caller needs a reply.
function onError(error) {
  if (error instanceof ServiceError) return error.code.toLowerCase()
  throw error
}

await service.serve(handle, {onError})
