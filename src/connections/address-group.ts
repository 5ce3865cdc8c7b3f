import {copyOfCredentials, wipeSecrets} from "../core/options/secrets.js"
import type {Options} from "../core/options/table.js"
import type {Traits} from "../core/pipes/traits.js"
import type {NameWatch, Transport} from "../transports/transport.js"
import {joinSecret, wipe} from "../util/bytes.js"
import {errnoError} from "../util/errors.js"
import {Dialer, type DialerGroup} from "./dialer.js"
import {Endpoint} from "./endpoint.js"
import type {ConnectionOwner} from "./owner.js"

const MAX_ADDRESSES = 64

/** The socket's endpoints, among which each address has a dialer of its own. */
export interface DialerSet {
  add(dialer: Dialer): void
  close(dialer: Dialer): void
}

export function assertCanUseEveryAddress({choosesPeer}: Traits, transport: object): void {
  if (!choosesPeer)
    throw errnoError("EINVAL", "everyAddress is for a socket that chooses among its peers")
  if (!("watchName" in transport))
    throw errnoError("EINVAL", "everyAddress works only over tcp and tls")
}

/** A `connect` with `everyAddress`: keeps one dialer for each address of a name. */
export class AddressGroup extends Endpoint {
  readonly dials = true
  readonly name: string

  readonly #transport: Transport
  readonly #set: DialerSet
  readonly #dialers = new Map<string, Dialer>()
  readonly #watch: NameWatch
  readonly #group: DialerGroup & {options: Options}

  constructor(
    owner: ConnectionOwner,
    transport: Transport,
    name: string,
    address: string,
    set: DialerSet,
  ) {
    super(owner, transport)
    this.name = name
    this.#transport = transport
    this.#set = set
    try {
      this.#watch = transport.watchName?.(
        address,
        this.settingsFor(),
        this.#onLookup.bind(this),
      ) as NameWatch
    } catch (error) {
      this.security.wipe()
      throw error
    }
    this.#group = {
      // The socket wipes its own when they change.
      options: {...this.options, ...copyOfCredentials(this.options)},
      address,
      onConnectionLost: () => {
        this.#watch.refresh()
      },
      onLeft: set.close.bind(set),
    }
  }

  /** Every address has given up. Another may still appear. */
  get hasGivenUp(): boolean {
    if (this.lifecycle.activity === "stopped") return true
    return this.#dialers.size > 0 && [...this.#dialers.values()].every(dialer => dialer.hasGivenUp)
  }

  override get lastConnectError(): Error | undefined {
    return this.#dialers.size === 0 ? this.failure : undefined
  }

  start(): void {
    this.#watch.refresh()
  }

  pipeFor(): undefined {
    return undefined
  }

  outlivesConnection(): boolean {
    return false
  }

  override renewCredentials(): void {
    super.renewCredentials()
    const {options} = this.#group
    wipeSecrets(options)
    Object.assign(options, copyOfCredentials(this.owner.options))
  }

  override prepareTls(tls: object): () => void {
    const {options} = this.#group
    this.#transport.checkClientRenewal?.(this.name, options.tls, tls)
    return () => (options.tls = tls)
  }

  override setServerKeys(keys: readonly Buffer[]): void {
    super.setServerKeys(keys)
    const {options} = this.#group
    if (!options.curveServer || this.lifecycle.activity === "stopped") return
    wipe(options.curveSecretKey, ...(options.curveSecretKeys ?? []))
    options.curveSecretKeys = keys.map(key => joinSecret(key))
  }

  protected stop(): void {
    this.lifecycle.take("stop")
    this.#watch.stop()
    wipeSecrets(this.#group.options)
  }

  protected windDown(): void {
    this.stop()
  }

  #onLookup(result: string[] | Error): void {
    if (Array.isArray(result)) this.#update(new Set(result))
    else this.failure = result
    this.wakeWaiters()
  }

  /** Addresses in use keep their place, however a resolver shuffles a long list. */
  #update(addresses: Set<string>): void {
    const gone: Dialer[] = []
    for (const [address, dialer] of this.#dialers) {
      if (addresses.has(address) && !dialer.closing) continue
      this.#dialers.delete(address)
      if (!dialer.closing) gone.push(dialer)
    }
    for (const address of addresses) {
      if (this.#dialers.has(address) || this.#dialers.size >= MAX_ADDRESSES) continue
      const dialer = new Dialer(this.owner, this.#transport, this.name, address, {
        group: this.#group,
      })
      this.#dialers.set(address, dialer)
      this.#set.add(dialer)
      dialer.start()
    }
    // After the new ones, which take over their queues.
    for (const dialer of gone) dialer.leaveAddress()
  }
}
