/** How many accepted connections of one endpoint may be in their handshake at a time. */
export const MAX_PENDING_HANDSHAKES = 1024

/**
 * Accepted connections that have yet to complete their handshake. When the set is full, refusing
 * new ones would let an attacker lock real clients out. So the oldest connection of the host that
 * has the most is evicted instead.
 */
export class PendingHandshakes<Item> {
  readonly #byHost = new Map<string, Set<Item>>()
  #size = 0

  /** Returns the connection to evict, if there is one. */
  add(item: Item, host: string): Item | undefined {
    this.#byHost.set(host, (this.#byHost.get(host) ?? new Set<Item>()).add(item))
    if (++this.#size <= MAX_PENDING_HANDSHAKES) return undefined
    let largest = new Set<Item>()
    for (const items of this.#byHost.values()) if (items.size > largest.size) largest = items
    return largest.values().next().value
  }

  delete(item: Item, host: string): void {
    const items = this.#byHost.get(host)
    if (!items?.delete(item)) return
    this.#size--
    if (items.size === 0) this.#byHost.delete(host)
  }
}
