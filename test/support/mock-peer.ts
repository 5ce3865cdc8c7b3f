import {EventEmitter, once} from "node:events"
import {connect, createServer} from "node:net"
import {afterTest} from "./cleanup.js"
import {portOf} from "./sockets.js"
import {bytes, command, greeting, named, ready} from "./wire.js"

/** A TCP connection on loopback whose every byte the test chooses. It reads only when asked. */
export class MockPeer {
  closed: Promise<unknown>

  constructor(public stream) {
    stream.setNoDelay(true).on("error", () => undefined)
    this.closed = new Promise(resolve => stream.on("close", resolve))
    afterTest(() => stream.destroy())
  }

  static async dial(socket, options = {}) {
    const peer = new MockPeer(connect({port: portOf(socket), host: "127.0.0.1", ...options}))
    await once(peer.stream, "connect")
    return peer
  }

  /** Dials, and completes a NULL handshake. */
  static async join(socket, type, {minor = 1, properties = {}} = {}) {
    return (await MockPeer.dial(socket)).handshake(type, {minor, properties})
  }

  async handshake(type, {minor = 1, properties = {}} = {}) {
    await this.greet("NULL", minor)
    this.write(ready(type, properties))
    await this.readFrame()
    return this
  }

  async greet(mechanism, minor = 1) {
    this.write(greeting(mechanism, minor))
    await this.read(64)
    return this
  }

  write(...parts) {
    for (const part of parts) this.stream.write(part)
  }

  /** Resolves when the kernel has the bytes, or the connection has failed. */
  flush(data) {
    return new Promise(resolve => this.stream.write(data, resolve))
  }

  async read(size) {
    if (size === 0) return Buffer.alloc(0)
    for (;;) {
      const data = this.stream.read(size)
      if (data?.length === size) return data
      if (data || this.stream.destroyed) throw new Error("The connection closed")
      // Listening while too few bytes are buffered would be answered at once, for ever.
      if (this.stream.readableLength > 0) await new Promise(setImmediate)
      await new Promise<void>(resolve => {
        const wake = () => resolve(void this.stream.off("readable", wake).off("close", wake))
        this.stream.on("readable", wake).on("close", wake)
      })
    }
  }

  async readFrame() {
    const [flags] = await this.read(1)
    const size =
      flags & 2 ? Number((await this.read(8)).readBigUInt64BE()) : (await this.read(1))[0]
    return {flags: flags & ~2, body: await this.read(size)}
  }

  /** Everything until the other side closes. */
  async rest() {
    const chunks = []
    this.stream.on("data", chunk => chunks.push(chunk)).resume()
    await this.closed
    return Buffer.concat(chunks)
  }
}

/** A TCP server whose connections are MockPeers. */
export async function mockServer(options = {}) {
  const arrived = []
  const server = createServer(options, stream => arrived.push(new MockPeer(stream)))
  await once(server.listen(0, "127.0.0.1"), "listening")
  afterTest(() => server.close())
  return {
    lastEndpoint: `tcp://127.0.0.1:${(server.address() as any).port}`,
    async accept(): Promise<MockPeer> {
      if (arrived.length === 0) await once(server, "connection")
      return arrived.shift()
    },
  }
}

/** Passes connections on to a `target` on tcp, ws or wss, and records what clients send. */
export async function relay(target) {
  const url = new URL(target.lastEndpoint)
  const port = Number(url.port)
  const recorded = []
  const connections = []
  const traffic = new EventEmitter()
  const server = createServer(client => {
    const upstream = new MockPeer(connect(port, "127.0.0.1")).stream
    connections.push([new MockPeer(client).stream, upstream])
    client.pipe(upstream).pipe(client)
    client.on("data", chunk => recorded.push(chunk))
    client.on("data", chunk => traffic.emit("client", chunk))
    upstream.on("data", chunk => traffic.emit("server", chunk))
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  afterTest(() => server.close())
  url.port = String((server.address() as any).port)
  /** The next bytes from that side, once they have been passed on. */
  const next = async (side: "client" | "server"): Promise<Buffer> => (await once(traffic, side))[0]
  return {
    lastEndpoint: url.href,
    recorded: () => Buffer.concat(recorded),
    next,
    /** Keeps back the first client's next bytes. Resolves with a function that passes them on. */
    async holdNext() {
      const [client, upstream] = connections[0]
      client.unpipe().resume()
      const chunk = await next("client")
      return () => void client.pipe(upstream).write(chunk)
    },
  }
}

/** Writes `parts` and then a PING, whose PONG says that the socket has dealt with them. */
export async function sendAndSettle(peer: MockPeer, ...parts) {
  peer.write(bytes(...parts, command("PING", [0, 0])))
  while (!(await peer.readFrame()).body.equals(named("PONG")));
}
