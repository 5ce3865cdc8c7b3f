import {freeIfDisposable, ownCopy, toOwnBuffer} from "../util/bytes.js"
import {Assembler, tooLarge} from "./assembler.js"
import {
  encodeCommand,
  encodePing,
  type SubscriptionCommand,
  parseCommand,
  parseError,
  parsePing,
  subscriptionFrame,
} from "./commands.js"
import type {FrameSink} from "./decoder.js"
import {because, type DenialStatus, HangUp, ProtocolError} from "./errors.js"
import {encodeExtensionCommand, parseExtensionCommand, type ExtensionCommand} from "./extension.js"
import {COMMAND, type Frames, type FrameWriter, MORE} from "./frame.js"
import type {Greeting} from "./greeting.js"
import {SMALL_COMMAND_SIZE, MAX_HANDSHAKE_COMMAND, type SizeLimits} from "./limits.js"
import type {Credentials, FrameCipher, Mechanism} from "./mechanism.js"
import {type PeerInfo, type LocalInfo, Negotiation} from "./negotiation.js"

export interface ConnectionSettings extends LocalInfo {
  readonly mechanism: Mechanism
  readonly limits: SizeLimits
  /** Frames are delivered as views of their chunk, and not as copies. */
  readonly sharedFrames: boolean
}

export interface ConnectionHandler {
  /** Is told of each step of the handshake, in words. */
  readonly trace?: ((step: string) => void) | undefined
  /** Answer with `admit` or `deny`, but not from within this call. */
  onCredentials(credentials: Credentials): void
  /** Throws to turn the peer away before it can send. By default, there is a place for any. */
  reserveSeat?(routingId: Buffer | undefined): void
  onReady(peer: PeerInfo): void
  /** Whether a message that takes this much memory may be read now. By default, any may. */
  hasRoomFor?(bytes: number): boolean
  /** Called before each frame that is a view of `chunk` is delivered. */
  onShared?(chunk: Buffer): void
  onMessage(frames: Buffer[]): void
  onSubscriptionCommand(command: SubscriptionCommand, topic: Buffer): void
  onCommand(command: ExtensionCommand): void
  onPing(timeToLive: number, context: Buffer): void
}

/**
 * One ZMTP 3 connection, as a protocol of frames. It has no I/O, and a codec knows their bytes.
 *
 *     new → handshake → open
 *       ↘       ↓       ↙
 *             closed
 *
 * A method that throws has left the stream in an unknown state, and the caller must `close`.
 */
export class Connection implements FrameSink {
  /** Whether the peer speaks ZMTP 3.1, and so understands PING. Known after its greeting. */
  speaks31 = false
  looksLikeLibzmq = false
  /** After `close`: the peer's CURVE key, if it had proven one in an unfinished handshake. */
  peerKey: Buffer | undefined

  readonly #settings: ConnectionSettings
  readonly #writer: FrameWriter
  readonly #handler: ConnectionHandler
  readonly #assembler: Assembler
  #negotiation: Negotiation | undefined
  #cipher: FrameCipher | undefined
  #open = false
  #hasExtension = false

  constructor(settings: ConnectionSettings, writer: FrameWriter, handler: ConnectionHandler) {
    this.#settings = settings
    this.#writer = writer
    this.#handler = handler
    this.#assembler = new Assembler(settings.limits)
  }

  /** Begins the handshake. */
  start(greeting: Greeting): void {
    const {mechanism} = this.#settings
    this.speaks31 = greeting.speaks31
    this.looksLikeLibzmq = greeting.looksLikeLibzmq
    this.#handler.trace?.(`received a greeting for ${greeting.mechanism}`)
    this.#negotiation = new Negotiation(this.#settings, mechanism, greeting, this.#writer, {
      trace: this.#handler.trace,
      authenticate: credentials => {
        this.#handler.onCredentials(credentials)
      },
      reserveSeat: routingId => this.#handler.reserveSeat?.(routingId),
      agreed: (peer, cipher) => {
        this.#negotiation = undefined
        this.#cipher = cipher
        this.#open = true
        this.#hasExtension = peer.extension !== undefined
        this.#handler.onReady(peer)
      },
    })
    this.#negotiation.start()
  }

  admit(): void {
    this.#negotiation?.admit()
  }

  deny(status: DenialStatus): void {
    this.#negotiation?.deny(status)
  }

  send(frames: Frames): void {
    const last = frames.length - 1
    for (let i = 0; i <= last; i++) this.#write(i < last ? MORE : 0, frames[i])
  }

  sendSubscription(command: SubscriptionCommand, topic: Uint8Array): void {
    if (this.speaks31 || command === "JOIN" || command === "LEAVE") {
      this.#write(COMMAND, encodeCommand(command, topic))
    } else {
      this.#write(0, subscriptionFrame(command === "SUBSCRIBE", topic))
    }
  }

  /** Does nothing unless both sides have announced the extension. */
  sendCommand(command: ExtensionCommand): void {
    if (this.#hasExtension) this.#write(COMMAND, encodeExtensionCommand(command))
  }

  ping(timeToLive: number): void {
    this.#write(COMMAND, encodePing(timeToLive))
  }

  pong(context: Uint8Array): void {
    this.#write(COMMAND, encodeCommand("PONG", context))
  }

  /** The frame size limit, for a transport that has its own frame headers and must check them. */
  largestFrame(isNext: boolean): number {
    if (!this.#open) return MAX_HANDSHAKE_COMMAND
    const text = Math.max(SMALL_COMMAND_SIZE, this.#assembler.largestFrame(isNext))
    return text + (this.#cipher?.overhead ?? 0)
  }

  /**
   * The error, with the likely cause, for a peer that disconnects before the handshake is complete.
   */
  explainHangUp(): HangUp {
    const wait = this.#negotiation?.wait
    if (wait !== undefined && "command" in wait)
      return because(wait.reasonIfClosed ?? "hung-up", new HangUp(wait.command, wait.ifClosed))
    if (wait !== undefined) {
      return new HangUp("VERDICT", "the peer hung up while it was being authenticated")
    }
    const {name} = this.#settings.mechanism
    const message = `the peer hung up before its greeting: it may use another mechanism than ${name}, differ on whether to use TLS, not speak ZMTP 3, or refuse our address or certificate`
    return new HangUp("GREETING", message)
  }

  /** Greetings have been exchanged, and the handshake is not complete. */
  get isNegotiating(): boolean {
    return this.#negotiation !== undefined
  }

  /** What the handshake is waiting for, in words. */
  awaited(): string {
    const wait = this.#negotiation?.wait
    if (wait === undefined) return "greeting: it may not speak ZMTP 3"
    if (!("command" in wait)) return "authentication"
    const bothServers = `: both sides may be ${this.#settings.mechanism.name} servers`
    return wait.command + (wait.command === "HELLO" ? bothServers : "")
  }

  /** Wipes the keys. Whatever is left of the chunk being read is ignored. */
  close(): void {
    this.peerKey ??= this.#negotiation?.peerKey
    this.#negotiation?.abandon()
    this.#cipher?.wipe()
    this.#negotiation = undefined
    this.#open = false
  }

  checkHeader(flags: number, size: number): boolean {
    if (this.#open) {
      const text = size - (this.#cipher?.overhead ?? 0)
      // An encrypted frame's COMMAND flag is inside the box, so apply the more lenient command
      // limit.
      if (this.#cipher !== undefined || flags & COMMAND) this.#assembler.checkCommand(text)
      else this.#assembler.checkFrame(text)
      return this.#handler.hasRoomFor?.(this.#assembler.costWith(text)) ?? true
    }
    if (this.#negotiation !== undefined) {
      if (size > MAX_HANDSHAKE_COMMAND) {
        throw tooLarge(
          `a handshake command of ${size} bytes; the limit is ${MAX_HANDSHAKE_COMMAND}`,
        )
      }
      if (!(flags & COMMAND)) {
        const message = "the peer sent a message before the handshake was complete"
        throw new ProtocolError("ERR_ZMTP_UNEXPECTED_COMMAND", message)
      }
    }
    return true
  }

  onFrame(flags: number, bytes: Buffer, start: number, end: number): boolean {
    if (!this.#open) {
      // A handshake keeps views of its commands.
      this.#negotiation?.receive(parseCommand(bytes.subarray(start, end)))
      return true
    }
    const cipher = this.#cipher
    const isShared = this.#settings.sharedFrames && end - start < bytes.length
    let body: Buffer
    if (cipher === undefined) {
      body = isShared ? this.#share(bytes, start, end) : toOwnBuffer(bytes, start, end)
    } else {
      const opened = cipher.open(bytes, start, end)
      // The outer flags are not authenticated: honouring MORE would let an on-path attacker join
      // messages.
      flags = opened[0]
      if (isShared && opened.buffer !== bytes.buffer) bytes.set(opened, end - opened.length)
      body = isShared ? this.#share(bytes, start + cipher.overhead, end) : ownCopy(opened, 1)
      if (!(flags & COMMAND)) this.#assembler.checkFrame(body.length)
    }
    if (flags & COMMAND) {
      this.#assembler.countCommand(end - start)
      this.#onCommand(body)
    } else {
      const message = this.#assembler.add(body, (flags & MORE) !== 0)
      if (message !== undefined) this.#handler.onMessage(message)
    }
    return isShared || body === bytes
  }

  #share(bytes: Buffer, start: number, end: number): Buffer {
    this.#handler.onShared?.(bytes)
    return bytes.subarray(start, end)
  }

  #onCommand(body: Buffer): void {
    const {name, data} = parseCommand(body)
    switch (name) {
      case "PING": {
        const {timeToLive, context} = parsePing(data)
        this.#handler.onPing(timeToLive, context)
        break
      }
      case "SUBSCRIBE":
      case "CANCEL":
      case "JOIN":
      case "LEAVE":
        this.#handler.onSubscriptionCommand(name, data)
        break
      case "ERROR":
        throw new ProtocolError("ERR_ZMTP_UNSPECIFIED", `the peer sent ERROR "${parseError(data)}"`)
      case "HELLO":
      case "WELCOME":
      case "INITIATE":
      case "READY":
        throw new ProtocolError(
          "ERR_ZMTP_UNEXPECTED_COMMAND",
          `the peer sent ${name} after the handshake`,
        )
      // A PONG needs no handling beyond its arrival, and unknown commands are ignored.
      default: {
        const command = this.#hasExtension ? parseExtensionCommand(name, data) : undefined
        if (command) this.#handler.onCommand(command)
      }
    }
  }

  #write(flags: number, body: Uint8Array): void {
    const [cipher, writer] = [this.#cipher, this.#writer]
    if (cipher === undefined) {
      writer.write(flags, body)
    } else {
      const at = writer.reserve(0, cipher.overhead + body.length)
      cipher.seal(flags, body, writer.output.slab, at)
      freeIfDisposable(body)
    }
  }
}
