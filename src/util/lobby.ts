/** How many accepted connections of one endpoint may be in their handshake at a time. */
export const MAX_PENDING_HANDSHAKES = 1024

/**
 * Accepted connections that have yet to complete their handshake. When it is full, refusing the
 * newcomer would let anyone lock the real clients out. So room is made instead, at the expense of
 * the oldest connection from the host that has the most.
 */
export class Lobby<Guest> {
  readonly #byHost = new Map<string, Set<Guest>>()
  #size = 0

  /** Returns the guest who has to leave, if there is one. */
  enter(guest: Guest, host: string): Guest | undefined {
    this.#byHost.set(host, (this.#byHost.get(host) ?? new Set<Guest>()).add(guest))
    if (++this.#size <= MAX_PENDING_HANDSHAKES) return undefined
    let most = new Set<Guest>()
    for (const guests of this.#byHost.values()) if (guests.size > most.size) most = guests
    return most.values().next().value
  }

  leave(guest: Guest, host: string): void {
    const guests = this.#byHost.get(host)
    if (!guests?.delete(guest)) return
    this.#size--
    if (guests.size === 0) this.#byHost.delete(host)
  }
}
