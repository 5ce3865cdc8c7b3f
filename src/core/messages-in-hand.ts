/** One loop that receives, or all the calls of `receive` that belong to no known loop. */
export class Reader {
  held = 0
  /** Calls that have timed out. The call after such a one has finished with no message. */
  timeouts = 0
}

/** Counts the messages that the program is still working on: those after which it has not asked for the next. */
export class MessagesInHand {
  count = 0
  /** True once two messages were being processed at once. */
  hasHadSeveral = false

  readonly #anonymous = new Reader()
  #nextReader: Reader | undefined

  /** A program that begins a loop has finished with what it had received by hand. */
  releaseAnonymous(): void {
    this.onLoopEnd(this.#anonymous)
  }

  /** The next call of `receive` is this loop's. That method may be overridden, so it cannot take a parameter. */
  expect(reader: Reader): void {
    this.#nextReader = reader
  }

  onAsk(): Reader {
    const reader = this.#nextReader ?? this.#anonymous
    this.#nextReader = undefined
    if (reader.timeouts > 0) {
      reader.timeouts--
    } else if (reader.held > 0) {
      reader.held--
      this.count--
    }
    return reader
  }

  onReceived(reader: Reader): void {
    reader.held++
    if (++this.count > 1) this.hasHadSeveral = true
  }

  onLoopEnd(reader: Reader): void {
    this.count -= reader.held
    reader.held = 0
  }
}
