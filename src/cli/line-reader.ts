/** Turns `cat`'s input into messages. It decodes each chunk as it comes, and so never holds a whole line. */
import {EMPTY} from "../util/bytes.js"
import {MAX_MESSAGE_BYTES, MAX_MESSAGE_FRAMES} from "../zmtp/limits.js"
import {EXIT, Failure} from "./exit.js"
import type {Format} from "./lines.js"

const [TAB, NEWLINE, RETURN, BACKSLASH] = Buffer.from("\t\n\r\\")
const UNESCAPES: Partial<Record<string, number>> = {"\\": BACKSLASH, t: TAB, n: NEWLINE, r: RETURN}

/** `rest` is what could not be decoded: a mistake, or the start of what the next chunk ends. */
type Decoder = (text: Buffer) => {bytes: Buffer; rest: Buffer}

const DECODERS: Record<Format, Decoder> = {
  text: bytes => ({bytes, rest: EMPTY}),
  escaped: unescape,
  hex: fromHex,
}
const LONGEST_SPELLING = "\\xNN".length

export class LineReader {
  readonly #format: Format
  readonly #maxSize: number
  #lineNumber = 1
  #frames: Buffer[] = []
  /** Of the frame that is being read. */
  #pieces: Buffer[] = []
  #size = 0

  constructor(format: Format, maxSize = MAX_MESSAGE_BYTES) {
    this.#maxSize = maxSize
    this.#format = format
  }

  /** It reads no further than its consumer has got. */
  async *messages(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer[]> {
    let rest: Buffer = EMPTY
    for await (const chunk of input) {
      rest = Buffer.concat([rest, chunk])
      for (let end; (end = rest.indexOf(NEWLINE)) >= 0; rest = rest.subarray(end + 1)) {
        yield this.#endLine(rest.subarray(0, rest[end - 1] === RETURN ? end - 1 : end))
        this.#lineNumber++
      }
      // The last byte waits, since it may be the first of a CRLF.
      rest = Buffer.concat([this.#add(rest.subarray(0, -1)), rest.subarray(-1)])
    }
    if (rest.length > 0) yield this.#endLine(rest)
  }

  /** About the line that is being read, or was yielded last. */
  badLine(problem: string): Failure {
    return new Failure(EXIT.failed, `line ${this.#lineNumber} of the input: ${problem}`)
  }

  #endLine(text: Buffer): Buffer[] {
    this.#endFrame(this.#add(text))
    this.#size = 0
    return this.#frames.splice(0)
  }

  /** Returns the end of `text` that needs more to be decoded. */
  #add(text: Buffer): Buffer {
    if (this.#format !== "text") {
      for (let end; (end = text.indexOf(TAB)) >= 0; text = text.subarray(end + 1))
        this.#endFrame(this.#decode(text.subarray(0, end)))
    }
    return this.#decode(text)
  }

  #decode(text: Buffer): Buffer {
    const {bytes, rest} = DECODERS[this.#format](text)
    if (rest.length >= LONGEST_SPELLING) throw this.#misspelt()
    this.#size += bytes.length
    if (this.#size > this.#maxSize)
      throw this.badLine(`a message can have at most ${this.#maxSize} bytes`)
    if (bytes.length > 0) this.#pieces.push(bytes)
    return rest
  }

  #endFrame(rest: Buffer): void {
    if (rest.length > 0) throw this.#misspelt()
    if (this.#frames.push(Buffer.concat(this.#pieces.splice(0))) > MAX_MESSAGE_FRAMES)
      throw this.badLine(`a message can have at most ${MAX_MESSAGE_FRAMES} frames`)
  }

  #misspelt(): Failure {
    return this.badLine(
      this.#format === "hex"
        ? "a frame must be pairs of hex digits"
        : "a backslash must start \\\\, \\t, \\n, \\r or \\xNN",
    )
  }
}

function unescape(text: Buffer): ReturnType<Decoder> {
  const bytes = Buffer.allocUnsafe(text.length)
  let [read, written] = [0, 0]
  while (read < text.length) {
    if (text[read] !== BACKSLASH) {
      bytes[written++] = text[read++]
      continue
    }
    const code = String.fromCharCode(text[read + 1], text[read + 2], text[read + 3])
    const isHex = /^x[0-9a-fA-F]{2}/.test(code)
    const byte = isHex ? parseInt(code.slice(1), 16) : UNESCAPES[code[0]]
    if (byte === undefined) break
    bytes[written++] = byte
    read += isHex ? LONGEST_SPELLING : 2
  }
  // A copy, since a view would keep up to four times its size.
  return {bytes: Buffer.from(bytes.subarray(0, written)), rest: text.subarray(read)}
}

function fromHex(text: Buffer): ReturnType<Decoder> {
  const bytes = Buffer.from(text.toString("latin1"), "hex")
  return {bytes, rest: text.subarray(2 * bytes.length)}
}
