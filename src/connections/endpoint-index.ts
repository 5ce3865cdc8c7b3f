import {canonical, isWildcard} from "../transports/endpoint-syntax.js"
import type {Endpoint} from "./endpoint.js"

/** A socket's open endpoints, in the order of their making, and by any spelling of their names. */
export class EndpointIndex implements Iterable<Endpoint> {
  readonly #names = new Map<Endpoint, string[]>()
  readonly #byName = new Map<string, Set<Endpoint>>()

  get size(): number {
    return this.#names.size
  }

  [Symbol.iterator](): Iterator<Endpoint> {
    return this.#names.keys()
  }

  /** One with a wildcard port or path is found only by what that became. */
  add(endpoint: Endpoint, given: string): void {
    this.#names.set(endpoint, [])
    if (!isWildcard(canonical(given))) this.#addName(endpoint, given)
    this.refresh(endpoint)
  }

  /** Call when its name may have been filled in. */
  refresh(endpoint: Endpoint): void {
    this.#addName(endpoint, endpoint.name)
  }

  delete(endpoint: Endpoint): boolean {
    for (const name of this.#names.get(endpoint) ?? []) {
      const named = this.#byName.get(name)
      if (named?.delete(endpoint) && named.size === 0) this.#byName.delete(name)
    }
    return this.#names.delete(endpoint)
  }

  named(spelling: string): Endpoint[] {
    return [...(this.#byName.get(canonical(spelling)) ?? [])]
  }

  /** Searches too, since a name can be filled in at any time, as when the program's server listens. */
  find(spelling: string): Endpoint[] {
    const name = canonical(spelling)
    const isMatch = (endpoint: Endpoint): boolean => canonical(endpoint.name) === name
    const named = this.named(name).filter(endpoint => !isWildcard(name) || isMatch(endpoint))
    const found = named.length > 0 ? named : [...this].filter(isMatch)
    return found.filter(endpoint => endpoint.isRemovable)
  }

  #addName(endpoint: Endpoint, spelling: string): void {
    const [name, names] = [canonical(spelling), this.#names.get(endpoint)]
    if (names === undefined || names.includes(name)) return
    names.push(name)
    this.#byName.set(name, (this.#byName.get(name) ?? new Set<Endpoint>()).add(endpoint))
  }
}
