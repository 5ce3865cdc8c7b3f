import {Dealer, Request} from "../../../src/index.js"
import ModelProgram from "./program.cjs"

/** One of the model's clients, through all the sockets that it has in turn. */
export class ModelClient {
  sockets = []
  calls = []
  faults = []
  /** What `send` accepted, and what came back with the connection that it came on. */
  accepted = []
  answers = []
  requests = 0
  isConnected = false
  #aborts = []
  #serial = 0
  #program

  constructor(
    readonly name: string,
    readonly options: object,
    readonly endpoint: string,
    readonly asks: boolean,
    throws: boolean,
  ) {
    this.#program = new ModelProgram(throws)
    this.#create()
    this.connect()
  }

  get socket() {
    return this.sockets.at(-1)
  }

  connect() {
    if (!this.isConnected) this.socket.connect(this.endpoint)
    this.isConnected = true
  }

  disconnect() {
    if (this.isConnected) this.socket.disconnect(this.endpoint)
    this.isConnected = false
  }

  close(linger) {
    this.socket.linger = linger
    this.socket.close()
    this.#create()
  }

  send(size) {
    const text = `${this.name} ${this.#serial++}`
    const message = [ModelProgram.bodyOf(text, size), text]
    this.#program.throwSoon()
    if (!this.asks) {
      this.#track(this.socket.send(message, this.#abortable()), () => this.accepted.push(text))
      return text
    }
    this.#track(this.socket.request(message, this.#abortable()), frames => {
      const [, answer] = frames
      this.#program.keep(frames)
      this.requests++
      if (String(answer) !== text) this.faults.push(`the call "${text}" got "${answer}"`)
    })
    return text
  }

  receive() {
    if (this.asks) return undefined
    return this.#track(this.socket.receiveFrom(this.#abortable()), ({frames, peer}) => {
      this.#program.keep(frames)
      this.answers.push({text: String(frames[1]), peer})
    })
  }

  abort(age) {
    this.#aborts.at(-1 - age)?.abort()
  }

  cut() {
    this.socket.peers[0]?.disconnect()
  }

  async finish() {
    this.socket.close()
    // The model cuts connections and lingers briefly, so a shutdown may well report a loss.
    await Promise.allSettled(this.sockets.map(socket => socket.shutdown()))
    await Promise.all(this.calls)
    this.faults.push(...this.#program.faults)
  }

  #create() {
    const limits = {sendHighWaterMark: 2, receiveHighWaterMark: 2, reconnectInterval: 1, linger: 5}
    this.sockets.push(new (this.asks ? Request : Dealer)({...this.options, ...limits}))
    this.#program.listenTo(this.socket)
    this.isConnected = false
  }

  #abortable() {
    return this.#aborts[this.#aborts.push(this.#program.abortController()) - 1]
  }

  #track(call, onSuccess) {
    const tracked = call.then(onSuccess, error => {
      if (error.name !== "AbortError" && error.code !== "EAGAIN") this.faults.push(error.stack)
    })
    this.calls.push(tracked)
    return tracked
  }
}
