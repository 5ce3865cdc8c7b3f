const INITIAL_CAPACITY = 4
const LARGEST_IDLE_CAPACITY = 4096

/** A queue with amortised O(1) `push` and `shift`. Its capacity is always a power of two. */
export class Ring<T> {
  length = 0
  #slots = new Array<T | undefined>(INITIAL_CAPACITY)
  #head = 0

  push(item: T): void {
    if (this.length === this.#slots.length) this.#grow()
    this.#slots[(this.#head + this.length++) & (this.#slots.length - 1)] = item
  }

  unshift(item: T): void {
    if (this.length === this.#slots.length) this.#grow()
    this.#head = (this.#head - 1) & (this.#slots.length - 1)
    this.#slots[this.#head] = item
    this.length++
  }

  /** Replaces the item at `index`, counted from the front, and returns the old one. */
  replace(index: number, item: T): T {
    const at = (this.#head + index) & (this.#slots.length - 1)
    const old = this.#slots[at] as T
    this.#slots[at] = item
    return old
  }

  peek(): T | undefined {
    return this.#slots[this.#head]
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined
    const slots = this.#slots
    const item = slots[this.#head]
    slots[this.#head] = undefined
    this.#head = (this.#head + 1) & (slots.length - 1)
    if (--this.length === 0 && slots.length > LARGEST_IDLE_CAPACITY) this.clear()
    return item
  }

  clear(): void {
    this.#slots = new Array<T | undefined>(INITIAL_CAPACITY)
    this.#head = this.length = 0
  }

  *[Symbol.iterator](): IterableIterator<T> {
    for (let i = 0; i < this.length; i++) {
      yield this.#slots[(this.#head + i) & (this.#slots.length - 1)] as T
    }
  }

  #grow(): void {
    const slots = new Array<T | undefined>(this.length * 2)
    for (let i = 0; i < this.length; i++)
      slots[i] = this.#slots[(this.#head + i) & (this.length - 1)]
    this.#slots = slots
    this.#head = 0
  }
}
