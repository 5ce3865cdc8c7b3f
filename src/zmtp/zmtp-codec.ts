import type {Codec} from "./codec.js"
import {Connection, type ConnectionHandler, type ConnectionSettings} from "./connection.js"
import {Decoder} from "./decoder.js"
import {type HangUp, ProtocolError} from "./errors.js"
import {type FrameWriter, writeFrame, writeHeader} from "./frame.js"
import {encodeGreeting, GREETING_OPENING, GreetingReader} from "./greeting.js"
import type {Output} from "./output.js"

/** ZMTP 3 on a byte stream (RFC 37): a greeting, and then frames that each have a header. */
export class ZmtpCodec implements Codec, FrameWriter {
  readonly connection: Connection
  readonly output: Output
  readonly #mechanism: string
  readonly #decoder: Decoder
  #greeting: GreetingReader | undefined
  /** What a probe has yet to send of its own greeting. */
  readonly #heldBack: Buffer | undefined

  constructor(settings: ConnectionSettings, output: Output, handler: ConnectionHandler) {
    const {name, asServer} = settings.mechanism
    this.output = output
    this.connection = new Connection(settings, this, handler)
    this.#mechanism = name
    this.#decoder = new Decoder(this.connection)
    this.#greeting = new GreetingReader(settings.isProbe)
    // A socket sends the whole greeting at once: libzmq sends ten bytes and then waits for ours. But
    // on seeing another mechanism, libzmq hangs up before it has named its own.
    const greeting = encodeGreeting(name, asServer)
    if (settings.isProbe) this.#heldBack = greeting.subarray(GREETING_OPENING)
    output.write(settings.isProbe ? greeting.subarray(0, GREETING_OPENING) : greeting)
    handler.trace?.(`sent a greeting for ${name}`)
  }

  get keptChunk(): boolean {
    return this.#decoder.keptChunk
  }

  receive(chunk: Buffer): number {
    if (this.#greeting === undefined) return this.#decoder.push(chunk)
    const offset = this.#greeting.read(chunk)
    const {greeting} = this.#greeting
    if (greeting === undefined) return offset
    this.#greeting = undefined
    if (this.#heldBack) this.output.write(this.#heldBack)
    this.connection.start(greeting)
    return this.#decoder.push(chunk, offset)
  }

  explainHangUp(): HangUp | ProtocolError {
    if (!this.#greeting?.isLibzmqSignatureOnly) return this.connection.explainHangUp()
    const message = `the peer hung up on our greeting: it probably uses another mechanism than ${this.#mechanism}, or speaks only ZMTP 2 (ZeroMQ 3)`
    return new ProtocolError("ERR_ZMTP_MECHANISM_MISMATCH", message)
  }

  write(flags: number, body: Uint8Array): void {
    writeFrame(this.output, flags, body)
  }

  reserve(flags: number, size: number): number {
    return writeHeader(this.output, flags, size, size)
  }
}
