/** Under "tls", a library that has no TLS runs CURVE over tcp. */
export type Security = "null" | "curve" | "tls"
export type Transport = "tcp" | "ipc" | "ws" | "tls" | "wss"

export type Shape = "push-pull" | "dealer-router" | "req-rep" | "fan-out" | "fan-in" | "handshakes"

export interface Case {
  readonly name: string
  readonly shape: Shape
  readonly security: Security
  readonly transport: Transport
  readonly size: number
  /** Sockets on the connecting side. */
  readonly peers: number
}

const [KIB, MIB] = [1024, 1024 ** 2]

function sizeName(size: number): string {
  if (size >= MIB) return `${size / MIB} MiB`
  return size >= KIB ? `${size / KIB} KiB` : `${size} B`
}

function define(shape: Shape, security: Security, size: number, extras: Partial<Case> = {}): Case {
  const {transport = "tcp", peers = 1} = extras
  const words = [
    shape,
    peers > 1 && `×${peers}`,
    size > 0 && sizeName(size),
    security.toUpperCase(),
  ]
  const name = [...words, transport !== "tcp" && transport !== "tls" && transport]
    .filter(Boolean)
    .join(" ")
  return {name, shape, security, transport, size, peers}
}

const SECURITIES: Security[] = ["null", "curve"]
const SIZES = [64, KIB, 64 * KIB, 4 * MIB]

export const CASES: readonly Case[] = [
  ...SECURITIES.flatMap(security => [
    ...SIZES.map(size => define("push-pull", security, size)),
    define("dealer-router", security, 64),
    define("req-rep", security, 64),
  ]),
  ...SIZES.map(size => define("push-pull", "tls", size, {transport: "tls"})),
  define("req-rep", "tls", 64, {transport: "tls"}),
  ...SIZES.map(size => define("push-pull", "tls", size, {transport: "wss"})),
  define("push-pull", "null", 64, {transport: "ipc"}),
  define("push-pull", "null", 64, {transport: "ws"}),
  define("fan-out", "null", 64, {peers: 100}),
  define("fan-in", "null", 64, {peers: 1000}),
  define("handshakes", "curve", 0),
  define("handshakes", "curve", 0, {peers: 32}),
]

/** Two sockets, and messages between them. */
export function isPlainPair(test: Case): boolean {
  return test.peers === 1 && test.shape !== "handshakes"
}

/** Each message waits for the answer to the last. */
export function isEchoed({shape}: Case): boolean {
  return shape === "req-rep" || shape === "handshakes"
}

/** The cases of the default run. */
export function isQuick(test: Case): boolean {
  const {transport, shape, size} = test
  const isUsual = transport === "tcp" || transport === "tls"
  return isPlainPair(test) && isUsual && shape !== "dealer-router" && size < MIB
}

/** A default queue holds so many of these that it would take far longer to drain than a run lasts. */
export function outlastsItsRun({size}: Case): boolean {
  return size >= MIB
}

/** One run. Times are in microseconds. */
export interface Measurement {
  readonly rate: number
  readonly p50?: number
  readonly p99?: number
  /** The event loop's delay at p99, in either process, whichever is worse. */
  readonly loopDelay?: number
  /** CPU time for one message, in all threads and the kernel: of the process that sends first, and of the other. */
  readonly senderCpu?: number
  readonly receiverCpu?: number
  /** The receiver's largest resident size since it started, in bytes. */
  readonly peakMemory?: number
}
