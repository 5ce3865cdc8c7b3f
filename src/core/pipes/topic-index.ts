import {fromBinaryString} from "../../util/bytes.js"
import {Ring} from "../../util/ring.js"
import {TopicTree} from "../../util/topic-tree.js"

/**
 * For `conflate: "topic"`: the queue position of each topic (first frame). The queue must mirror
 * each push and shift here.
 */
export class TopicIndex {
  /** Counts up whenever the set of topics changes. */
  version = 0
  #positions = new TopicTree<{readonly text: string; readonly serial: number}>()
  readonly #order = new Ring<string>()
  #shifted = 0

  /** As binary strings. */
  get topics(): string[] {
    return [...this.#order]
  }

  positionOf(topic: Uint8Array): number | undefined {
    const serial = this.#positions.get(topic)?.serial
    return serial === undefined ? undefined : serial - this.#shifted
  }

  /** For a topic that is not in the queue yet. */
  push(topic: Uint8Array): void {
    const serial = this.#shifted + this.#order.length
    this.#order.push(this.#positions.getOrCreate(topic, text => ({text, serial})).text)
    this.version++
  }

  shift(): void {
    this.#positions.delete(fromBinaryString(this.#order.shift() as string))
    this.#shifted++
    this.version++
  }

  clear(): void {
    this.#positions = new TopicTree()
    this.#order.clear()
    this.version++
  }
}
