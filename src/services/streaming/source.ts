interface NodeStream {
  on(event: "error", listener: () => void): unknown
  destroy(): unknown
}

type AnyIterable = Iterable<unknown> | AsyncIterable<unknown>
type Step = IteratorResult<unknown>

function ignore(): void {}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value
}

/**
 * The program's iterable, from which a stream is sent. A Node stream needs more than its iterator
 * gives: that neither hears an error nor frees anything until it has been started.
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
    if (this.#stream && !this.isTaken) Promise.resolve(this.next()).catch(ignore)
    await this.#iterator?.return?.()
  }

  #open(): Iterator<unknown> | AsyncIterator<unknown> {
    const iterable = this.#iterable
    return (this.#iterator ??= isAsyncIterable(iterable)
      ? iterable[Symbol.asyncIterator]()
      : iterable[Symbol.iterator]())
  }
}
