/** Ways to make an authenticated call: each is an echo server and its client. */
import {once} from "node:events"
import {Agent, createServer, request} from "node:https"
import type {AddressInfo} from "node:net"
import {createSecureContext} from "node:tls"
import type * as Grpc from "@grpc/grpc-js"
import type * as Library from "../../src/index.js"

export interface Credentials {
  readonly library: string
  readonly curve: Record<"server" | "client", {publicKey: string; secretKey: string}>
  readonly tls: Record<"server" | "client", {key: string; cert: string}> & {ca: string}
}

/** Keeps `depth` calls in flight for as long as `onReply` returns true. */
export type Drive = (body: Buffer, depth: number, onReply: (reply: Buffer) => boolean) => unknown

export interface Stack {
  /** Resolves with the address. */
  listen(credentials: Credentials): Promise<string>
  dial(credentials: Credentials, address: string): Drive
}

function callingWith(call: (body: Buffer) => Promise<Buffer>): Drive {
  return (body, depth, onReply) =>
    Promise.all(
      Array.from({length: depth}, async () => {
        while (onReply(await call(body)));
      }),
    )
}

export async function boundRouter(
  {library, curve}: Credentials,
  port = 0,
): Promise<Library.Router> {
  const router = new (module.require(library) as typeof Library).Router({
    curveServer: true,
    curveSecretKey: curve.server.secretKey,
    curveAuthenticator: [curve.client.publicKey],
  })
  await router.bind(`tcp://127.0.0.1:${port || "*"}`)
  return router
}

export function connectedDealer(
  {library, curve}: Credentials,
  ...addresses: string[]
): Library.Dealer {
  const dealer = new (module.require(library) as typeof Library).Dealer({
    curveServerKey: curve.server.publicKey,
    curveSecretKey: curve.client.secretKey,
  })
  for (const address of addresses) dealer.connect(address)
  return dealer
}

const services: Stack = {
  async listen(credentials) {
    const router = await boundRouter(credentials)
    void router.serve(async frames => frames)
    return router.lastEndpoint ?? ""
  },
  dial(credentials, address) {
    const dealer = connectedDealer(credentials, address)
    return callingWith(async body => (await dealer.request(body))[0])
  },
}

const HEADERS = {traceparent: "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"}

/** The server picks its handler by the method, and reads the header. */
const labelled: Stack = {
  async listen(credentials) {
    const router = await boundRouter(credentials)
    void router.serve({
      echo: async (frames, {headers}) =>
        headers.traceparent === HEADERS.traceparent ? frames : "",
    })
    return router.lastEndpoint ?? ""
  },
  dial(credentials, address) {
    const dealer = connectedDealer(credentials, address)
    return callingWith(
      async body => (await dealer.request(body, {method: "echo", headers: HEADERS}))[0],
    )
  },
}

/** One call, whose request comes back until the reader leaves. */
const stream: Stack = {
  async listen(credentials) {
    const router = await boundRouter(credentials)
    void router.serve(async function* ([body]) {
      for (;;) yield body
    })
    return router.lastEndpoint ?? ""
  },
  dial(credentials, address) {
    const dealer = connectedDealer(credentials, address)
    return async (body, _depth, onReply) => {
      for await (const [reply] of dealer.stream(body)) if (!onReply(reply)) break
    }
  },
}

/** The least that can be done: the body goes after this envelope, and no reply is matched to a call. */
const byHand = (envelope: Buffer[]): Stack => ({
  async listen(credentials) {
    const router = await boundRouter(credentials)
    void (async () => {
      for (;;) await router.send(await router.receive())
    })()
    return router.lastEndpoint ?? ""
  },
  dial(credentials, address) {
    const dealer = connectedDealer(credentials, address)
    return async (body, depth, onReply) => {
      const message = [...envelope, body]
      for (let i = 0; i < depth; i++) await dealer.send(message)
      for (let inFlight = depth; inFlight > 0;) {
        if (onReply((await dealer.receive())[envelope.length])) await dealer.send(message)
        else inFlight--
      }
    }
  },
})

const asIs = (bytes: Buffer): Buffer => bytes
const ECHO = {
  path: "/bench.Bench/Echo",
  requestStream: false,
  responseStream: false,
  requestSerialize: asIs,
  requestDeserialize: asIs,
  responseSerialize: asIs,
  responseDeserialize: asIs,
}

const REPEAT = {...ECHO, path: "/bench.Bench/Repeat", responseStream: true}

/** Writes for as long as the stream takes more, as its documentation advises. */
function repeat(call: Grpc.ServerWritableStream<Buffer, Buffer>): void {
  const fill = (): void => {
    while (!call.cancelled && call.write(call.request));
  }
  call.on("drain", fill)
  fill()
}

/** Resolves with the server and its port. */
export function boundGrpcServer(
  {tls: {ca, server: ours}}: Credentials,
  echo: Grpc.handleUnaryCall<Buffer, Buffer>,
  port = 0,
): Promise<[Grpc.Server, number]> {
  const {Server, ServerCredentials} = module.require("@grpc/grpc-js") as typeof Grpc
  const server = new Server()
  server.addService({echo: ECHO, repeat: REPEAT}, {echo, repeat})
  const pair = {private_key: Buffer.from(ours.key), cert_chain: Buffer.from(ours.cert)}
  const mutual = ServerCredentials.createSsl(Buffer.from(ca), [pair], true)
  return new Promise((resolve, reject) => {
    server.bindAsync(`127.0.0.1:${port}`, mutual, (error, bound) => {
      if (error) reject(error)
      else resolve([server, bound])
    })
  })
}

function grpcClient(
  {tls: {ca, client: ours}}: Credentials,
  target: string,
  channelOptions?: Grpc.ChannelOptions,
): Grpc.Client {
  const {Client, credentials} = module.require("@grpc/grpc-js") as typeof Grpc
  const mutual = credentials.createSsl(...[ca, ours.key, ours.cert].map(pem => Buffer.from(pem)))
  return new Client(target, mutual, {
    // TLS has no place for an IP address as the server's name, and loopback needs no proxy.
    "grpc.ssl_target_name_override": "localhost",
    "grpc.enable_http_proxy": 0,
    ...channelOptions,
  })
}

export function grpcCaller(
  ...parameters: Parameters<typeof grpcClient>
): (body: Buffer, options?: Grpc.CallOptions) => Promise<Buffer> {
  const client = grpcClient(...parameters)
  return (body, options = {}) =>
    new Promise((resolve, reject) => {
      client.makeUnaryRequest(ECHO.path, asIs, asIs, body, options, (error, reply) => {
        if (error) reject(error)
        else resolve(reply as Buffer)
      })
    })
}

/** Unary calls on one channel. The bytes go as they are, so it does not pay for protobuf. */
const grpc: Stack = {
  async listen(credentials) {
    const [, port] = await boundGrpcServer(credentials, (call, reply) => reply(null, call.request))
    return `127.0.0.1:${port}`
  },
  dial: (credentials, address) => callingWith(grpcCaller(credentials, address)),
}

/** It is read through events, which is quicker than `for await`. */
const grpcStream: Stack = {
  listen: credentials => grpc.listen(credentials),
  dial(credentials, address) {
    const client = grpcClient(credentials, address)
    return (body, _depth, onReply) =>
      new Promise<void>((resolve, reject) => {
        const call = client.makeServerStreamRequest(REPEAT.path, asIs, asIs, body)
        call.on("error", reject).on("data", (reply: Buffer) => {
          if (onReply(reply)) return
          resolve()
          call.removeAllListeners("data").cancel()
        })
      })
  },
}

/** POSTs through a keep-alive agent, which has a connection for each call in flight. */
const https: Stack = {
  async listen({tls: {ca, server: ours}}) {
    const mutual = {...ours, ca, requestCert: true, rejectUnauthorized: true}
    // Longer than the pause between two runs, so that no run pays for handshakes.
    const server = createServer({...mutual, keepAliveTimeout: 120_000}, (incoming, response) => {
      const chunks: Buffer[] = []
      incoming.on("data", (chunk: Buffer) => chunks.push(chunk))
      incoming.on("end", () => response.end(Buffer.concat(chunks)))
    })
    await once(server.listen(0, "127.0.0.1"), "listening")
    return String((server.address() as AddressInfo).port)
  },
  dial({tls: {ca, client: ours}}, port) {
    // In a context, or the agent would put the certificates into its pool's key at every call.
    const secureContext = createSecureContext({...ours, ca})
    const agent = new Agent({keepAlive: true, secureContext})
    const target = {host: "127.0.0.1", port, method: "POST", agent}
    return callingWith(
      body =>
        new Promise((resolve, reject) => {
          const outgoing = request(target, response => {
            const chunks: Buffer[] = []
            response.on("data", (chunk: Buffer) => chunks.push(chunk))
            response.on("end", () => resolve(Buffer.concat(chunks)))
          })
          outgoing.on("error", reject).end(body)
        }),
    )
  },
}

export const STACKS = {
  services,
  labelled,
  stream,
  grpcStream,
  enveloped: byHand([Buffer.alloc(20, 1), Buffer.alloc(0)]),
  bare: byHand([]),
  grpc,
  https,
}
