/** A service with replicas, and a client that balances over them, in purezmq and in gRPC. */
import type * as Grpc from "@grpc/grpc-js"
import {
  boundGrpcServer,
  boundRouter,
  connectedDealer,
  type Credentials,
  grpcCaller,
} from "./stacks.js"

export interface Limits {
  readonly concurrency: number
  readonly maxWait?: number
}

export interface Listening {
  readonly port: number
  /** Resolves when the calls that were under way have been answered. */
  stop(): Promise<unknown>
}

/** Makes one attempt. */
export type Call = (body: Buffer, timeout: number) => Promise<Buffer>

interface ReplicatedStack {
  /** Echoes each call after `work`, which a cancellation does not cut short. Port 0 is any. */
  listen(
    credentials: Credentials,
    port: number,
    limits: Limits,
    work: () => Promise<void>,
  ): Promise<Listening>
  dial(credentials: Credentials, ports: number[]): Call
}

const purezmq: ReplicatedStack = {
  async listen(credentials, port, limits, work) {
    const router = await boundRouter(credentials, port)
    void router.serve(frames => work().then(() => frames), limits)
    return {port: Number(router.lastEndpoint?.split(":").at(-1)), stop: () => router.drain()}
  },
  dial(credentials, ports) {
    const dealer = connectedDealer(credentials, ...ports.map(port => `tcp://127.0.0.1:${port}`))
    return async (body, timeout) => (await dealer.request(body, {timeout, retries: 0}))[0]
  },
}

/**
 * grpc-js limits only the streams of one connection, so this does for a handler what `serve` does:
 * calls wait in order of arrival, and one that was cancelled or waited too long is not run.
 */
function limited(
  {concurrency, maxWait = Infinity}: Limits,
  work: () => Promise<void>,
): Grpc.handleUnaryCall<Buffer, Buffer> {
  const {status} = module.require("@grpc/grpc-js") as typeof Grpc
  const waiting: (() => void)[] = []
  let free = concurrency
  return async (call, reply) => {
    const arrival = performance.now()
    if (free > 0) free--
    else await new Promise<void>(resolve => waiting.push(resolve))
    if (call.cancelled) reply({code: status.CANCELLED})
    else if (performance.now() - arrival > maxWait) reply({code: status.RESOURCE_EXHAUSTED})
    else await work().then(() => reply(null, call.request))
    const next = waiting.shift()
    if (next) next()
    else free++
  }
}

const grpc: ReplicatedStack = {
  async listen(credentials, port, limits, work) {
    const [server, bound] = await boundGrpcServer(credentials, limited(limits, work), port)
    return {port: bound, stop: () => new Promise(resolve => server.tryShutdown(resolve))}
  },
  /** With no retry policy. It keeps its transparent retries, of calls that no handler has seen. */
  dial(credentials, ports) {
    const target = `ipv4:${ports.map(port => `127.0.0.1:${port}`).join(",")}`
    const call = grpcCaller(credentials, target, {
      "grpc.service_config": JSON.stringify({loadBalancingConfig: [{round_robin: {}}]}),
      // As soon as purezmq. The default is a second.
      "grpc.initial_reconnect_backoff_ms": 100,
    })
    return (body, timeout) => call(body, {deadline: Date.now() + timeout})
  },
}

export const REPLICATED_STACKS = {purezmq, grpc}

export type StackName = keyof typeof REPLICATED_STACKS
