import type {Pipe} from "../../pipes/pipe.js"
import {binaryString} from "../../util/bytes.js"
import {readUint32, writeUint32} from "../../zmtp/frame.js"

/** libzmq's form for an id that it makes up: a zero, and four bytes. */
const GENERATED_SIZE = 5

/** Finds a pipe by its routing id. */
export class Routes {
  readonly #pipes = new Map<string | number, Pipe>()
  #serial = Math.floor(Math.random() * 2 ** 32)

  find(id: Uint8Array): Pipe | undefined {
    return this.#pipes.get(keyOf(id))
  }

  /** Without an `id`, makes one up. */
  add(pipe: Pipe, id: Buffer = this.#generate()): void {
    this.remove(pipe)
    pipe.routingId = id
    this.#pipes.set(keyOf(id), pipe)
  }

  remove(pipe: Pipe): void {
    const key = pipe.routingId && keyOf(pipe.routingId)
    if (key !== undefined && this.#pipes.get(key) === pipe) this.#pipes.delete(key)
  }

  get anyHasRoom(): boolean {
    for (const pipe of this.#pipes.values()) if (pipe.hasRoom) return true
    return false
  }

  #generate(): Buffer {
    do this.#serial = (this.#serial + 1) >>> 0
    while (this.#serial === 0 || this.#pipes.has(this.#serial))
    return generatedId(this.#serial)
  }
}

export function generatedId(serial: number): Buffer {
  const id = Buffer.alloc(GENERATED_SIZE)
  writeUint32(id, 1, serial)
  return id
}

export function isGenerated(id: Uint8Array): boolean {
  return id.length === GENERATED_SIZE && id[0] === 0
}

export function serialOf(id: Uint8Array): number {
  return readUint32(id, 1)
}

function keyOf(id: Uint8Array): string | number {
  return isGenerated(id) ? serialOf(id) : binaryString(id)
}
