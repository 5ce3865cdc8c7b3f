import {spawnSync} from "node:child_process"
import {once} from "node:events"
import {type AddressInfo, connect, createServer, type Socket} from "node:net"
import {start} from "./child.js"
import {afterTest} from "./cleanup.js"

/** A tcp server on loopback, which is closed with its connections when the test ends. */
export async function serve(onSocket: (socket: Socket) => unknown) {
  const server = createServer(socket => {
    afterTest(() => socket.destroy())
    onSocket(socket.on("error", () => undefined))
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  afterTest(() => void server.close())
  const {port} = server.address() as AddressInfo
  return {server, port, address: `127.0.0.1:${port}`}
}

/** A real SOCKS5 server. Without it the test is skipped, except under CI, which installs it. */
export async function startMicrosocks(test: {skip(): void}) {
  if (spawnSync("microsocks", ["-?"]).error) {
    if (process.env.CI) throw new Error("apt-get install microsocks")
    test.skip()
  }
  // It cannot say which port it was given, so it gets one that was free a moment ago.
  const {server, port, address} = await serve(() => undefined)
  await once(server.close(), "close")
  const proxy = start("microsocks", ["-i", "127.0.0.1", "-p", String(port)])
  while (!(await accepts(port)));
  return {...proxy, address}
}

async function accepts(port: number) {
  const probe = connect(port, "127.0.0.1")
  const accepted = await once(probe, "connect").then(Boolean, () => false)
  probe.destroy()
  return accepted
}

export const NO_AUTHENTICATION = Buffer.of(5, 0)
export const GRANTED = Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0)

/** Plays a proxy up to the client's request, and returns that. */
export async function takeRequest(client: Socket): Promise<Buffer> {
  await once(client, "data")
  client.write(NO_AUTHENTICATION)
  return (await once(client, "data"))[0]
}

/** Grants any request, with a connection to `port`. The peer's first bytes ride with the reply. */
export async function relay(client: Socket, port: number, reply = GRANTED) {
  const request = await takeRequest(client)
  const peer = connect(port, "127.0.0.1").on("error", () => undefined)
  peer.once("data", first => {
    client.write(Buffer.concat([reply, first]))
    peer.pipe(client).pipe(peer)
  })
  afterTest(() => peer.destroy())
  return request
}
