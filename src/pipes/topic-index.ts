import {fromBinaryString} from "../util/bytes.js"
import {Ring} from "../util/ring.js"
import {TopicTree} from "../util/topic-tree.js"

/** For `conflate: "topic"`: where in a queue each first frame is waiting. It follows the queue's steps. */
export class TopicIndex {
  /** Counts up whenever the set of topics changes. */
  version = 0
  #places = new TopicTree<{readonly text: string; readonly serial: number}>()
  readonly #order = new Ring<string>()
  #shifted = 0

  /** As binary strings. */
  get topics(): string[] {
    return [...this.#order]
  }

  placeOf(topic: Uint8Array): number | undefined {
    const serial = this.#places.get(topic)?.serial
    return serial === undefined ? undefined : serial - this.#shifted
  }

  /** For a topic that has no place yet. */
  push(topic: Uint8Array): void {
    const serial = this.#shifted + this.#order.length
    this.#order.push(this.#places.getOrCreate(topic, text => ({text, serial})).text)
    this.version++
  }

  shift(): void {
    this.#places.delete(fromBinaryString(this.#order.shift() as string))
    this.#shifted++
    this.version++
  }

  clear(): void {
    this.#places = new TopicTree()
    this.#order.clear()
    this.version++
  }
}
