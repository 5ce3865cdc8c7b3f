// A key-value store with per-client permissions.
//
//   mkdir clients
//   npx purezmq keygen server
//   npx purezmq keygen clients/alice --meta may="get set"
//   node secure-service.mjs server.key_secret clients tcp://127.0.0.1:5555
import {readdir} from "node:fs/promises"
import {join} from "node:path"
import {loadCertificate, Reply} from "purezmq"

const [secretFile, clientFolder, endpoint] = process.argv.slice(2)

// The permissions are in the server's own copy of each certificate, where no client can edit them.
const permissions = new Map()
for (const name of await readdir(clientFolder)) {
  if (!name.endsWith(".key")) continue
  const {publicKey, metadata} = await loadCertificate(join(clientFolder, name))
  permissions.set(publicKey, (metadata.may ?? "").split(" "))
}

const service = new Reply({
  curveServer: true,
  curveSecretKey: (await loadCertificate(secretFile)).secretKey,
  curveAuthenticator: publicKey => permissions.has(publicKey),
  maxMessageSize: 64 * 1024,
})
await service.bind(endpoint)
console.log(service.lastEndpoint)

const store = new Map()
for (;;) {
  const {frames, peer} = await service.receiveFrom()
  const [verb, name, value] = frames.map(String)
  if (!permissions.get(peer.publicKey).includes(verb)) {
    await service.send("forbidden")
  } else if (verb === "set") {
    store.set(name, value)
    await service.send("ok")
  } else {
    await service.send(store.get(name) ?? "")
  }
}
