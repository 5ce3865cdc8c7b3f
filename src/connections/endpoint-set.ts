import type {Core} from "../sockets/core.js"
import {parseEndpoint} from "../transports/schemes.js"
import {asErrnoError, errnoError, type ErrnoError, explain} from "../util/errors.js"
import {Binding} from "./binding.js"
import {Dialer} from "./dialer.js"
import type {Endpoint} from "./endpoint.js"

/** A second connection to one endpoint would only skew or double their traffic. */
const CONNECTS_ONCE = ["DEALER", "REQ", "PUB", "SUB"]

/** A socket's binds and connects, by name. */
export class Endpoints {
  readonly #core: Core
  /** Each with the name that the program gave it. */
  readonly #open = new Map<Endpoint, string>()
  readonly #closing = new Set<Endpoint>()
  #last: Endpoint | undefined

  constructor(core: Core) {
    this.#core = core
  }

  get size(): number {
    return this.#open.size
  }

  get lastName(): string | null {
    return this.#last?.name ?? null
  }

  /** Why a peer may be missing. What happens to a connect says more than what strangers do. */
  get obstacle(): Error | undefined {
    let found: Error | undefined
    for (const endpoint of this.#open.keys()) {
      if (endpoint instanceof Dialer && endpoint.obstacle) return explain(endpoint.obstacle)
      if (this.#core.peers.size === 0) found ??= endpoint.failure
    }
    return found && explain(found)
  }

  /** Throws what can be known at once, and rejects with the rest. */
  bind(name: string): Promise<void> {
    const binding = withAddress(name, () => {
      const {transport, address} = parseEndpoint(name, this.#core.inproc)
      return new Binding(this.#core, transport, address)
    })
    const previous = this.#last
    this.#add(binding, name)
    return binding.ready.catch((thrown: unknown) => {
      const error = Object.assign(asErrnoError(thrown), {address: name})
      binding.emit({type: "bind:error", address: name, error})
      if (this.#last === binding) this.#last = previous
      this.#close(binding, 0)
      throw error
    })
  }

  connect(name: string, routingId?: Buffer): void {
    const existing = this.#named(name).filter(endpoint => endpoint instanceof Dialer)
    for (const dialer of existing)
      if (dialer.dormant) this.#close(dialer, this.#core.options.linger)
    const isRepeat = existing.some(dialer => !dialer.dormant) && !name.startsWith("inproc")
    if (isRepeat && CONNECTS_ONCE.includes(this.#core.kind.name)) return

    const dialer = withAddress(name, () => {
      const {transport, address} = parseEndpoint(name, this.#core.inproc)
      return new Dialer(this.#core, transport, name, address, routingId)
    })
    this.#add(dialer, name)
    dialer.start()
  }

  /** Undoes a bind or a connect: libzmq makes no difference between the two. */
  remove(name: string): void {
    withAddress(name, () => {
      parseEndpoint(name, this.#core.inproc)
      const endpoints = this.#named(name)
      if (endpoints.length === 0) throw errnoError("ENOENT")
      for (const endpoint of endpoints) {
        if (endpoint instanceof Dialer) endpoint.discardUnread()
        this.#close(endpoint, this.#core.options.linger)
      }
    })
  }

  /** Resolves when every endpoint has finished lingering. */
  async closeAll(linger: number): Promise<void> {
    for (const endpoint of this.#open.keys()) this.#close(endpoint, linger)
    await Promise.all(Array.from(this.#closing, endpoint => endpoint.closed))
  }

  withUnsent(): Endpoint[] {
    return [...this.#open.keys()].filter(endpoint => endpoint.hasUnsent)
  }

  #add(endpoint: Endpoint, name: string): void {
    this.#open.set(endpoint, name)
    this.#last = endpoint
    this.#core.lingerAtExit()
  }

  #close(endpoint: Endpoint, linger: number): void {
    if (!this.#open.delete(endpoint)) return
    this.#closing.add(endpoint)
    void endpoint.closed.then(() => this.#closing.delete(endpoint))
    endpoint.close(linger)
  }

  /** A wildcard port or path names no one endpoint, so only what it became finds it. */
  #named(name: string): Endpoint[] {
    const isWildcard = /^(tcp:.*:|ipc:\/\/)\*$/.test(name)
    return [...this.#open]
      .filter(([endpoint, given]) => endpoint.name === name || (given === name && !isWildcard))
      .map(([endpoint]) => endpoint)
  }
}

function withAddress<T>(address: string, action: () => T): T {
  try {
    return action()
  } catch (thrown) {
    const error: ErrnoError = asErrnoError(thrown)
    throw Object.assign(error, {address})
  }
}
