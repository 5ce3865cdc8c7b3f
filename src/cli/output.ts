/** All that the command writes. */
import {writeFileSync} from "node:fs"
import {Socket} from "node:net"

/** What a terminal would act on: control codes, and changes of direction. */
export const NOT_PRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu

/** Resolves when all of it has been written to standard output, and rejects otherwise. */
export function write(data: string | Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    if (process.stdout instanceof Socket) {
      process.stdout.write(data, error => {
        if (error) reject(error)
        else resolve()
      })
    } else {
      // To a file, `process.stdout` takes a short write for a whole one.
      writeFileSync(1, data)
      resolve()
    }
  })
}

export function print(text: string): Promise<void> {
  return write(`${text}\n`)
}

/** One line on standard error. It may quote a peer or a file's name. */
export function say(text: string): void {
  console.error(defused(text))
}

export function defused(text: string): string {
  return text.replace(NOT_PRINTABLE, character => hexEscape(Buffer.from(character)))
}

export function hexEscape(bytes: Buffer): string {
  return bytes.toString("hex").replace(/../g, "\\x$&")
}
