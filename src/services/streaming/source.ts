interface NodeStream {
  on(event: "error", listener: () => void): unknown
  destroy(): unknown
}

type AnyIterable = Iterable<unknown> | AsyncIterable<unknown>
type Step = IteratorResult<unknown>

function ignore(): void {}

function done(): Step {
  return {done: true, value: undefined}
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value
}

/**
 * The program's iterable, from which a stream is sent. A Node or web stream needs more than its
 * iterator gives, since that cannot be ended while it waits for a chunk.
 */
export class Source {
  /** Something has been asked of it, so it cannot be sent again. */
  isTaken = false

  readonly #iterable: AnyIterable
  readonly #stream: NodeStream | undefined
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined

  constructor(iterable: AnyIterable) {
    this.#iterable = iterable
    if ("on" in iterable && "destroy" in iterable) this.#stream = iterable as NodeStream
    this.#stream?.on("error", ignore)
  }

  next(): Step | Promise<Step> {
    this.isTaken = true
    return this.#open().next()
  }

  /** For a handler's stream. Resolves when its generator has ended. */
  async destroy(): Promise<void> {
    this.#stream?.destroy()
    await this.#open().return?.()
  }

  /**
   * For a caller's body. One that was not taken stays usable for another call, unless it is a Node
   * stream. That ends as `for await` ends it, which spares the socket of an HTTP request.
   */
  async release(): Promise<void> {
    // Its iterator has to be started before its end can free anything.
    if (this.#stream && !this.isTaken) Promise.resolve(this.next()).catch(ignore)
    await this.#iterator?.return?.()
  }

  #open(): Iterator<unknown> | AsyncIterator<unknown> {
    return (this.#iterator ??= iteratorOf(this.#iterable))
  }
}

function iteratorOf(iterable: AnyIterable): Iterator<unknown> | AsyncIterator<unknown> {
  if (!isAsyncIterable(iterable)) return iterable[Symbol.iterator]()
  if (!("getReader" in iterable)) return iterable[Symbol.asyncIterator]()
  const reader = (iterable as ReadableStream).getReader()
  return {
    next: () => reader.read() as Promise<Step>,
    // If it has failed, a read has said so, or nobody is asking any more.
    return: () => reader.cancel().then(done, done),
  }
}
