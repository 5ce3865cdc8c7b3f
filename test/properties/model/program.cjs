/** What the model's server and clients do alike: keep every frame and, if asked to, throw. */
module.exports = class ModelProgram {
  static FAULT = "the program's own fault"
  #kept = []
  #throws

  constructor(throws) {
    this.#throws = throws
  }

  /** No two messages have the same bytes at any place, so that any mix-up shows. */
  static bodyOf(text, size) {
    return Buffer.alloc(Math.max(size, text.length + 1), `${text};`)
  }

  /** Takes a message's last two frames, which are its body and its text. */
  keep(frames) {
    const [body, label] = frames.slice(-2)
    this.#kept.push({body, label, text: String(label), size: body.length})
    this.throwSoon()
  }

  get faults() {
    return this.#kept
      .filter(({body, label, text, size}) => {
        return String(label) !== text || !body.equals(ModelProgram.bodyOf(text, size))
      })
      .map(({text}) => `the frames of "${text}" are not, or no longer, what was sent`)
  }

  throwNow = () => {
    if (this.#throws) throw new Error(ModelProgram.FAULT)
  }

  throwSoon() {
    if (!this.#throws) return
    for (const defer of [queueMicrotask, process.nextTick, setImmediate]) defer(this.throwNow)
  }

  listenTo(socket) {
    if (!this.#throws) return
    const types = ["bind", "accept", "connect", "handshake", "disconnect", "close", "end"]
    for (const type of types) socket.events.on(type, this.throwNow)
  }

  abortController() {
    const controller = new AbortController()
    controller.signal.addEventListener("abort", this.throwNow)
    return controller
  }

  /** Has the thread carry on after our faults, and no others. Returns a function that undoes it. */
  static survive(onOther) {
    const undos = ["uncaughtException", "unhandledRejection"].map(type => {
      const earlier = process.listeners(type)
      const listener = error => error?.message === ModelProgram.FAULT || onOther(error)
      process.removeAllListeners(type).on(type, listener)
      return () => {
        process.off(type, listener)
        for (const one of earlier) process.on(type, one)
      }
    })
    return () => undos.forEach(undo => undo())
  }
}
