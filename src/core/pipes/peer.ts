import type {X509Certificate} from "node:crypto"
import {z85} from "../../keys/z85.js"
import {distinctText, ownCopy} from "../../util/bytes.js"
import {EXTENSION_PROPERTY, SERVES_PROPERTY} from "../../zmtp/extension.js"
import type {Property} from "../../zmtp/metadata.js"
import type {HandshakeResult} from "./link.js"

/** A peer cannot name its own user, and the extension is the library's business. */
const HIDDEN_PROPERTIES = ["User-Id", EXTENSION_PROPERTY, SERVES_PROPERTY].map(name =>
  name.toLowerCase(),
)

/** The other end of one connection whose handshake is complete. */
export interface Peer {
  /** The remote end, as an endpoint such as `tcp://192.0.2.7:49152`. */
  readonly address: string
  /** Such as "DEALER". It is empty if the peer did not say. */
  readonly socketType: string
  /** What a Router or Stream calls this peer; elsewhere, what it calls itself. It proves nothing. */
  readonly routingId?: Buffer
  /** The peer's CURVE key in Z85, proven by the handshake. */
  readonly publicKey?: string
  /** On a CURVE server: the public key, in Z85, under which this client reached it. */
  readonly serverKey?: string
  /** Over tls:// and wss://, the peer's certificate, if it has shown one that has been verified. */
  readonly certificate?: X509Certificate
  /** From the authenticator, the ZAP handler or `handleUpgrade`, and never from the peer itself. */
  readonly userId?: string
  /** The properties that a ZAP handler gave it. Names are case-insensitive. */
  readonly metadata: ReadonlyMap<string, string>
  /** What it said of itself in the handshake, which proves nothing. Names are case-insensitive. */
  readonly claims: ReadonlyMap<string, string>
  /** It is a purezmq socket that has called `drain`, and wants no new work. */
  readonly draining: boolean
  /** Closes the connection now, and discards the messages from it that are still unread. */
  disconnect(): void
}

/** One connection, as a socket is told of it. */
export interface ConnectionInfo {
  readonly handshake: HandshakeResult
  /** The remote end. */
  readonly address: string
  /** The bind or connect that it came through. */
  readonly endpoint: string
}

export function createPeer(
  {handshake, address}: ConnectionInfo,
  routingId: Buffer | undefined,
  {disconnect, isDraining}: {disconnect: () => void; isDraining: () => boolean},
): Peer {
  const {socketType, publicKey, serverKey, certificate, properties, admission} = handshake
  const claimed = properties.filter(([name]) => !HIDDEN_PROPERTIES.includes(name.toLowerCase()))
  return Object.freeze({
    address,
    socketType,
    ...(routingId && {routingId: ownCopy(routingId)}),
    ...(publicKey && {publicKey: z85.encode(publicKey)}),
    ...(serverKey && {serverKey: z85.encode(serverKey)}),
    ...(certificate && {certificate: parseCertificate(certificate)}),
    ...(admission?.userId !== undefined && {userId: admission.userId}),
    metadata: Properties.of(admission?.properties ?? []),
    claims: Properties.of(claimed),
    get draining() {
      return isDraining()
    },
    disconnect,
  })
}

export function parseCertificate(der: Buffer): X509Certificate {
  return new (process.getBuiltinModule("node:crypto").X509Certificate)(der)
}

/** A peer's key, certificate and user, in a form that can be compared. Undefined if it has none. */
export type Principal = string | undefined

export function principalOf({publicKey, certificate, admission}: HandshakeResult): Principal {
  const parts = [publicKey?.toString("hex"), certificate?.toString("base64"), admission?.userId]
  return parts.some(part => part !== undefined) ? JSON.stringify(parts) : undefined
}

/** About how much memory a Peer keeps alive, with the remains of its connection. */
export function memoryOf({properties, certificate}: HandshakeResult): number {
  return properties.reduce(
    (total, [name, value]) => total + 3 * name.length + 2 * value.length + 128,
    4096 + 8 * (certificate?.length ?? 0),
  )
}

/** Keeps each name as it was last spelled, and finds it however it is spelled. */
class Properties extends Map<string, string> {
  readonly #spellings = new Map<string, string>()

  static of(list: readonly Property[]): Properties {
    const properties = new Properties()
    for (const [name, value] of list) {
      properties.delete(properties.#spelling(name))
      properties.#spellings.set(name.toLowerCase(), name)
      properties.set(name, distinctText(value))
    }
    return properties
  }

  override get(name: string): string | undefined {
    return super.get(this.#spelling(name))
  }

  override has(name: string): boolean {
    return super.has(this.#spelling(name))
  }

  #spelling(name: string): string {
    return this.#spellings.get(name.toLowerCase()) ?? name
  }
}
