import {binaryString} from "../../../util/bytes.js"
import {readUint32, writeUint32} from "../../../zmtp/frame.js"
import type {FairQueue} from "./fair-queue.js"
import {Route, type RouteHost} from "./route.js"

/** libzmq's form for an id that it makes up: a zero, and four bytes. */
const GENERATED_SIZE = 5

/** A socket's routes, by their ids. */
export class Routes implements RouteHost {
  sendsUnasked = false
  readonly #routes = new Map<string | number, Route>()
  readonly #firstSerial = Math.floor(Math.random() * 2 ** 32)
  #serial = this.#firstSerial

  constructor(
    readonly incoming: FairQueue,
    readonly onPassed: () => void,
  ) {}

  find(id: Uint8Array): Route | undefined {
    return this.#routes.get(keyOf(id))
  }

  findOrAdd(id: Buffer): Route {
    const route = this.find(id) ?? new Route(id, this)
    this.#routes.set(keyOf(id), route)
    return route
  }

  onUnused(route: Route): void {
    if (this.find(route.id) === route) this.#routes.delete(keyOf(route.id))
  }

  get anyHasRoom(): boolean {
    for (const route of this.#routes.values()) if (route.hasRoom) return true
    return false
  }

  generateId(): Buffer {
    do this.#serial = (this.#serial + 1) >>> 0
    while (this.#serial === 0 || this.#routes.has(this.#serial))
    return generatedId(this.#serial)
  }

  /** Whether `generateId` has given it out, however long ago. */
  hasGenerated(id: Uint8Array): boolean {
    const since = (serial: number): number => (serial - this.#firstSerial) >>> 0
    return isGenerated(id) && since(serialOf(id) - 1) < since(this.#serial)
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
