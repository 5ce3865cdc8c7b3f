import {createSocket} from "node:dgram"
import {on, once} from "node:events"
import {afterTest} from "./cleanup.js"
import {open} from "./sockets.js"

/** A plain UDP socket on loopback, which is closed when the test ends. */
export async function plainUdp() {
  const socket = createSocket("udp4").bind(0, "127.0.0.1")
  const arrivals = on(socket, "message")
  await once(socket, "listening")
  const closed = once(socket, "close")
  let isOpen = true
  const close = () => {
    if (isOpen) socket.close()
    isOpen = false
    return closed
  }
  afterTest(close)
  const {port} = socket.address()
  return {
    port,
    address: `127.0.0.1:${port}`,
    endpoint: `udp://127.0.0.1:${port}`,
    close,
    next: async (): Promise<Buffer> => (await arrivals.next()).value[0],
    send: (datagram, to: number) =>
      new Promise(resolve => socket.send(datagram, to, "127.0.0.1", resolve)),
  }
}

export async function boundUdp(Type, options = {}) {
  const socket = open(Type, options)
  await socket.bind("udp://127.0.0.1:*")
  return socket
}

/** What a Radio would send. */
export function grouped(group: string, body: string | Buffer) {
  return Buffer.concat([Buffer.of(group.length), Buffer.from(group), Buffer.from(body)])
}
