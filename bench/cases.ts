export type Security = "null" | "curve"
export type Transport = "tcp" | "ipc"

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

function sizeName(size: number): string {
  return size < 1024 ? `${size} B` : `${size / 1024} KiB`
}

function define(shape: Shape, security: Security, size: number, extras: Partial<Case> = {}): Case {
  const {transport = "tcp", peers = 1} = extras
  const words = [
    shape,
    peers > 1 && `×${peers}`,
    size > 0 && sizeName(size),
    security.toUpperCase(),
  ]
  const name = [...words, transport !== "tcp" && transport].filter(Boolean).join(" ")
  return {name, shape, security, transport, size, peers}
}

const SECURITIES: Security[] = ["null", "curve"]

export const CASES: readonly Case[] = [
  ...SECURITIES.flatMap(security => [
    define("push-pull", security, 64),
    define("push-pull", security, 1024),
    define("push-pull", security, 65_536),
    define("dealer-router", security, 64),
    define("req-rep", security, 64),
  ]),
  define("push-pull", "null", 64, {transport: "ipc"}),
  define("fan-out", "null", 64, {peers: 100}),
  define("fan-in", "null", 64, {peers: 1000}),
  define("handshakes", "curve", 0),
  define("handshakes", "curve", 0, {peers: 32}),
]

/** The cases that the Python and C programs run too. */
export function isPortable(test: Case): boolean {
  return test.peers === 1 && test.shape !== "handshakes"
}

/** What the measuring process prints. Times are in microseconds. */
export interface Measurement {
  readonly rate: number
  readonly p50?: number
  readonly p99?: number
  /** The event loop's delay at p99, in either process, whichever is worse. */
  readonly loopDelay?: number
}
