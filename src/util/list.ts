export interface ListNode<T> {
  readonly value: T
  /** Unset once it has been removed. */
  list: List<T> | undefined
  previous: ListNode<T> | undefined
  next: ListNode<T> | undefined
}

/** A queue from whose middle an item can be taken in constant time. */
export class List<T> {
  size = 0
  #first: ListNode<T> | undefined
  #last: ListNode<T> | undefined

  get first(): T | undefined {
    return this.#first?.value
  }

  push(value: T): ListNode<T> {
    const previous = this.#last
    const node: ListNode<T> = {value, list: this, previous, next: undefined}
    if (previous === undefined) this.#first = node
    else previous.next = node
    this.size++
    return (this.#last = node)
  }

  remove(node: ListNode<T>): void {
    const {previous, next} = node
    if (previous === undefined) this.#first = next
    else previous.next = next
    if (next === undefined) this.#last = previous
    else next.previous = previous
    node.list = undefined
    this.size--
  }

  /** Items may be removed meanwhile. */
  *[Symbol.iterator](): IterableIterator<T> {
    for (let node = this.#first; node; node = node.next) if (node.list) yield node.value
  }
}
