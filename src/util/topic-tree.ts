import {binaryString} from "./bytes.js"

/**
 * A node stands for the first `depth` characters of `topic`, which is its own topic or any topic
 * below it. So no label is ever cut or joined: that would let short subscriptions make us copy a
 * long one over and over.
 */
interface Node<T> {
  topic: string
  readonly depth: number
  value: T | undefined
  children: Map<number, Node<T>> | undefined
}

/**
 * A map from topics to values that also finds every topic that a message starts with. It is a
 * radix tree: an operation costs the length of its argument, however many topics there are, and a
 * topic costs at most two nodes, however long it is.
 */
export class TopicTree<T> {
  readonly #root: Node<T> = {topic: "", depth: 0, value: undefined, children: undefined}
  /** The nodes that have a value, oldest first. */
  readonly #filled = new Set<Node<T>>()

  get size(): number {
    return this.#filled.size
  }

  get(topic: Uint8Array): T | undefined {
    const node = this.#pathTo(topic).pop() as Node<T>
    return node.depth === topic.length ? node.value : undefined
  }

  /** `create` gets the topic as a binary string, which the tree shares. */
  getOrCreate(bytes: Uint8Array, create: (topic: string) => T): T {
    let node = this.#pathTo(bytes).pop() as Node<T>
    if (node.depth === bytes.length && node.value !== undefined) return node.value

    const topic = binaryString(bytes)
    const sibling = node.depth < bytes.length && node.children?.get(bytes[node.depth])
    if (sibling) {
      const fork = addChild(node, topic, matchLength(sibling, bytes, node.depth))
      fork.children = new Map([[sibling.topic.charCodeAt(fork.depth), sibling]])
      node = fork
    }
    if (node.depth < bytes.length) node = addChild(node, topic, bytes.length)
    node.topic = topic
    this.#filled.add(node)
    return (node.value = create(topic))
  }

  delete(topic: Uint8Array): void {
    const path = this.#pathTo(topic)
    if (path[path.length - 1].depth !== topic.length) return
    path[path.length - 1].value = undefined
    this.#filled.delete(path[path.length - 1])
    for (let i = path.length - 1; i > 0; i--) {
      const node = path[i]
      if (node.value !== undefined) continue
      const siblings = path[i - 1].children as Map<number, Node<T>>
      const branch = topic[path[i - 1].depth]
      const child = node.children?.values().next().value
      if (child === undefined) siblings.delete(branch)
      else if (node.children?.size === 1) siblings.set(branch, child)
      else node.topic = child.topic
    }
  }

  /** Visits the value of each topic that `bytes` starts with, until `visit` returns true. */
  somePrefix(bytes: Uint8Array, visit: (value: T) => boolean): boolean {
    for (let node: Node<T> | undefined = this.#root; node; node = descend(node, bytes)) {
      if (node.value !== undefined && visit(node.value)) return true
    }
    return false
  }

  /** In the order in which they were added. It may be used while the tree changes. */
  *values(): Generator<T, undefined> {
    for (const {value} of this.#filled) yield value as T
  }

  /** The nodes that `bytes` starts with, from the root down. */
  #pathTo(bytes: Uint8Array): Array<Node<T>> {
    const path = []
    for (let node: Node<T> | undefined = this.#root; node; node = descend(node, bytes))
      path.push(node)
    return path
  }
}

function descend<T>(node: Node<T>, bytes: Uint8Array): Node<T> | undefined {
  if (node.depth >= bytes.length) return undefined
  const child = node.children?.get(bytes[node.depth])
  return child && matchLength(child, bytes, node.depth) === child.depth ? child : undefined
}

function matchLength<T>(node: Node<T>, bytes: Uint8Array, from: number): number {
  const end = Math.min(node.depth, bytes.length)
  let at = from
  while (at < end && node.topic.charCodeAt(at) === bytes[at]) at++
  return at
}

function addChild<T>(parent: Node<T>, topic: string, depth: number): Node<T> {
  const child: Node<T> = {topic, depth, value: undefined, children: undefined}
  ;(parent.children ??= new Map()).set(topic.charCodeAt(parent.depth), child)
  return child
}
