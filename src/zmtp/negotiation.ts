import {copyOf, EMPTY, printable} from "../util/bytes.js"
import {type Command, encodeCommand, encodeError, parseError} from "./commands.js"
import {because, Denial, denialStatus, MechanismMismatch, ProtocolError} from "./errors.js"
import {type Announcement, encodeAnnouncement, parseAnnouncement} from "./extension.js"
import {COMMAND, type FrameWriter} from "./frame.js"
import type {Greeting} from "./greeting.js"
import type {
  Credentials,
  FrameCipher,
  Handshake,
  HandshakeChannel,
  Mechanism,
  Wait,
} from "./mechanism.js"
import {
  badMetadata,
  encodeMetadata,
  findProperty,
  parseMetadata,
  type Property,
} from "./metadata.js"
import {announcesIdentity, canPair, PROBE, type SocketTypeName} from "./socket-types.js"

const MAX_ROUTING_ID = 255
/** JeroMQ, and libzmq up to 4.3.1, have no room for more under CURVE. */
const MAX_PORTABLE_METADATA = 255

/** How we present ourselves in a handshake. */
export interface LocalInfo {
  readonly socketType: SocketTypeName | typeof PROBE
  readonly routingId: Buffer | undefined
  /** Pair with any socket type, as libzmq does over inproc. */
  readonly skipsTypeCheck?: boolean
  /** See {@link HandshakeChannel}. Only one side may say yes, or both would wait. */
  readonly answersReady?: () => boolean
  /** It is there to learn what the peer is, so it lets the peer finish its greeting first. */
  readonly isProbe?: boolean
  readonly onGreeting?: (greeting: Greeting) => void
  /** Set if this socket type has the extension. */
  readonly announcement?: Announcement | undefined
}

/** What a handshake establishes about the peer. Only `publicKey` is proven; the rest is claimed. */
export interface PeerInfo {
  readonly socketType: string
  readonly routingId?: Buffer
  readonly publicKey?: Buffer
  /** On a CURVE server: the public key under which the client reached us. */
  readonly serverKey?: Buffer
  readonly properties: readonly Property[]
  /** Set if both sides have announced the extension. */
  readonly extension?: Announcement | undefined
}

interface NegotiationHandler {
  readonly trace?: ((step: string) => void) | undefined
  /** Answer with `admit` or `deny`, but not from within this call. */
  authenticate(credentials: Credentials): void
  reserveSeat(routingId: Buffer | undefined): void
  agreed(peer: PeerInfo, cipher: FrameCipher | undefined): void
}

/** Drives a mechanism's handshake, and does the part that is the same for all: ERROR, metadata. */
export class Negotiation implements HandshakeChannel {
  /** Set once it has been proven, even if the handshake then fails. */
  peerKey: Buffer | undefined
  readonly metadata: Buffer
  readonly answersReady: boolean
  readonly #local: LocalInfo
  readonly #mechanism: Mechanism
  readonly #greeting: Greeting
  readonly #writer: FrameWriter
  readonly #handler: NegotiationHandler
  readonly #steps: Handshake
  readonly #hasAnnounced: boolean
  #wait: Wait | undefined
  /** A NULL peer sends READY without waiting for us to authenticate it. */
  #earlyReady: Command | undefined
  #peer: PeerInfo | undefined

  constructor(
    local: LocalInfo,
    mechanism: Mechanism,
    greeting: Greeting,
    writer: FrameWriter,
    handler: NegotiationHandler,
  ) {
    local.onGreeting?.(greeting)
    if (greeting.mechanism !== mechanism.name) {
      const message = `the peer uses the ${greeting.mechanism} mechanism, and this socket uses ${mechanism.name}`
      throw new MechanismMismatch(greeting.mechanism, message)
    }
    const properties: Property[] = [["Socket-Type", Buffer.from(local.socketType)]]
    if (local.routingId || announcesIdentity(local.socketType)) {
      properties.push(["Identity", local.routingId ?? EMPTY])
    }
    const extended =
      local.announcement &&
      encodeMetadata([...properties, ...encodeAnnouncement(local.announcement)])
    this.#hasAnnounced = extended !== undefined && extended.length <= MAX_PORTABLE_METADATA
    this.metadata = extended && this.#hasAnnounced ? extended : encodeMetadata(properties)
    this.answersReady = mechanism.name === "NULL" && (local.answersReady?.() ?? false)
    this.#local = local
    this.#greeting = greeting
    this.#mechanism = mechanism
    this.#writer = writer
    this.#handler = handler
    this.#steps = mechanism.handshake(this)
  }

  /** What the handshake is waiting for. */
  get wait(): Wait | undefined {
    return this.#wait
  }

  start(): void {
    this.#advance(EMPTY)
  }

  receive(command: Command): void {
    this.#handler.trace?.(`received ${printable(command.name)}`)
    this.#handle(command)
  }

  admit(): void {
    this.#handler.trace?.("authenticated the peer")
    this.#advance(EMPTY)
    if (this.#earlyReady !== undefined) this.#handle(this.#earlyReady)
  }

  deny(status: number): void {
    this.#sendError(String(status))
  }

  abandon(): void {
    this.#steps.return(undefined)
  }

  send(command: string, ...data: Uint8Array[]): void {
    this.#handler.trace?.(`sent ${command}`)
    this.#writer.write(COMMAND, encodeCommand(command, ...data))
  }

  reserveSeat(): void {
    if (this.#peer?.socketType !== PROBE) this.#handler.reserveSeat(this.#peer?.routingId)
  }

  acceptMetadata(metadata: Buffer, publicKey?: Buffer, serverKey?: Buffer): void {
    this.peerKey = publicKey
    const properties = parseMetadata(metadata)
    const socketType = findProperty(properties, "Socket-Type")?.toString("latin1")
    // RFC 37 only recommends Socket-Type, so it may be absent.
    if (
      socketType !== undefined &&
      !this.#local.skipsTypeCheck &&
      !canPair(this.#local.socketType, socketType)
    ) {
      const problem = pairingProblem(printable(socketType), this.#local.socketType)
      // A client cannot detect the mismatch itself: it sees our socket type only in READY.
      if (this.#mechanism.asServer) this.#sendError(TYPE_MISMATCH)
      else if (this.answersReady) this.send("READY", this.metadata)
      throw because("socket-type", new ProtocolError("ERR_ZMTP_INVALID_METADATA", problem))
    }
    const identity = findProperty(properties, "Identity") ?? EMPTY
    if (identity.length > MAX_ROUTING_ID) throw badMetadata("the peer's Identity exceeds 255 bytes")
    const routingId = identity.length > 0 ? copyOf(identity) : undefined
    const extension = this.#hasAnnounced ? parseAnnouncement(properties) : undefined
    this.#peer = {
      socketType: socketType ?? "",
      routingId,
      publicKey,
      serverKey,
      properties,
      extension,
    }
  }

  #handle(command: Command): void {
    const wait = this.#wait
    if (command.name === "ERROR") throw this.#errorFromPeer(parseError(command.data))
    if (wait !== undefined && "command" in wait) {
      if (command.name !== wait.command) throw this.#unexpected(command, wait.command)
      this.#advance(command.data)
    } else if (this.#mechanism.name === "NULL" && this.#earlyReady === undefined) {
      this.#earlyReady = command
    } else {
      throw this.#unexpected(command, "nothing")
    }
  }

  #advance(data: Buffer): void {
    this.#wait = undefined
    const step = this.#steps.next(data)
    if (!step.done) {
      this.#wait = step.value
      if ("authenticate" in step.value) this.#handler.authenticate(step.value.authenticate)
    } else if (this.#peer !== undefined) {
      this.#handler.agreed(this.#peer, step.value)
    } else {
      throw new Error("The handshake ended without the peer's metadata")
    }
  }

  #sendError(reason: string): void {
    const {mechanism, looksLikeLibzmq} = this.#greeting
    this.#handler.trace?.(`sent ERROR ${reason}`)
    this.#writer.write(COMMAND, encodeError(reason, mechanism === "PLAIN" && looksLikeLibzmq))
  }

  #errorFromPeer(reason: string): Error {
    if (reason === TYPE_MISMATCH) {
      const problem = `the socket types do not pair: the peer refuses ${this.#local.socketType}`
      return because("socket-type", new ProtocolError("ERR_ZMTP_INVALID_METADATA", problem))
    }
    // Only the side that authenticates can deny.
    const status = this.#mechanism.asServer ? undefined : denialStatus(reason)
    if (status === undefined) {
      return new ProtocolError("ERR_ZMTP_UNSPECIFIED", `the peer sent ERROR "${reason}"`)
    }
    const denied = `the peer denied ${DENIED[this.#mechanism.name]}`
    return new Denial(status, `${denied} (${status}: ${STATUS_HINTS[status]})`, {byPeer: true})
  }

  #unexpected(command: Command, expected: string): ProtocolError {
    const bothClients = command.name === "HELLO" && expected === "WELCOME"
    const hint = bothClients ? `: both sides are ${this.#mechanism.name} clients` : ""
    const message = `the peer sent ${command.name} when ${expected} was expected${hint}`
    return new ProtocolError("ERR_ZMTP_UNEXPECTED_COMMAND", message)
  }
}

const TYPE_MISMATCH = "socket-type-mismatch"

const DENIED = {NULL: "our connection", PLAIN: "our username or password", CURVE: "our key"}

const STATUS_HINTS = {
  300: "for now; it will be tried again",
  400: "not authorised; it will not be tried again",
  500: "its authenticator failed; it will be tried again",
}

function pairingProblem(theirs: string, ours: string): string {
  return `the socket types do not pair: the peer is ${theirs} and this socket is ${ours}`
}
