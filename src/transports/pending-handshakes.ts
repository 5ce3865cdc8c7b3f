/** How many accepted connections of one endpoint may be in their handshake at a time. */
export const MAX_PENDING_HANDSHAKES = 1024

/**
 * Accepted connections that have yet to complete their handshake. When it is full, refusing the
 * newcomer would let anyone lock the real clients out. So room is made instead, at the expense of
 * the oldest connection from the host that has the most.
 */
export class PendingHandshakes<Item> {
  readonly #byHost = new Map<string, Set<Item>>()
  #size = 0

  /** Returns the guest who has to leave, if there is one. */
  add(item: Item, host: string): Item | undefined {
    this.#byHost.set(host, (this.#byHost.get(host) ?? new Set<Item>()).add(item))
    if (++this.#size <= MAX_PENDING_HANDSHAKES) return undefined
    let most = new Set<Item>()
    for (const items of this.#byHost.values()) if (items.size > most.size) most = items
    return most.values().next().value
  }

  delete(item: Item, host: string): void {
    const items = this.#byHost.get(host)
    if (!items?.delete(item)) return
    this.#size--
    if (items.size === 0) this.#byHost.delete(host)
  }
}
