const ModelProgram = require("./program.cjs")

/** The model's Router. It is plain JavaScript so that it can run in a worker as it is. */
module.exports = class ModelServer {
  /** What it has received: `{text, peer, key}`, where `peer` numbers the connection. */
  log = []
  sockets = []
  faults = []
  accepted = 0
  #calls = []
  #unanswered = []
  #aborts = []
  #peers = new Map()
  #isBound = false
  #echoes = false
  #program
  #asked = 0

  constructor(zmq, {endpoint, security, keys, throws}) {
    this.#program = new ModelProgram(throws)
    this.zmq = zmq
    this.endpoint = endpoint
    this.allowed = new Set(keys)
    this.options = security.curveServer ? {...security, curveAuthenticator: this.#judge} : {}
    this.#create()
    this.bind()
    this.endpoint = this.socket.lastEndpoint
  }

  /** Slow enough for a revocation to come in the middle. */
  #judge = key => {
    this.#program.throwSoon()
    if (this.#asked++ % 5 === 0) this.#program.throwNow()
    const verdict = this.allowed.has(key)
    return new Promise(resolve => setImmediate(resolve, verdict))
  }

  #create() {
    this.socket = new this.zmq.Router({...this.options, receiveHighWaterMark: 2, linger: 5})
    // The port may be in use by the time that we bind it again.
    this.socket.events.on("bind:error", () => undefined)
    this.#program.listenTo(this.socket)
    this.sockets.push(this.socket)
    this.state = {delivered: 0, revokedAt: new Map()}
    this.#isBound = false
  }

  bind() {
    if (!this.#isBound) this.#isBound = this.#unlessTaken(() => this.socket.bindSync(this.endpoint))
  }

  unbind() {
    if (this.#isBound) this.#unlessTaken(() => this.socket.unbindSync(this.endpoint))
    this.#isBound = false
  }

  close() {
    this.socket.close()
    this.#create()
  }

  receive() {
    const {state} = this
    const abort = this.#aborts[this.#aborts.push(this.#program.abortController()) - 1]
    const record = ({frames, peer}) => {
      if (state.delivered++ >= (state.revokedAt.get(peer.publicKey) ?? Infinity)) {
        this.faults.push("a message was delivered after its key was revoked")
      }
      if (!this.#peers.has(peer)) this.#peers.set(peer, this.#peers.size)
      this.#program.keep(frames)
      this.log.push({text: String(frames.at(-1)), peer: this.#peers.get(peer), key: peer.publicKey})
      if (state === this.state) this.#unanswered.push([state, frames])
      if (this.#echoes && !this.socket.closed) this.answer()
    }
    const call = this.socket.receiveFrom(abort).then(record, () => undefined)
    this.#calls.push(call)
    return call
  }

  answer() {
    for (const [state, frames] of this.#unanswered.splice(0)) {
      if (state === this.state)
        this.#calls.push(this.socket.send(frames).then(() => this.accepted++))
    }
  }

  abort(age) {
    this.#aborts.at(-1 - age)?.abort()
  }

  cut(index) {
    const {peers} = this.socket
    peers[index % peers.length]?.disconnect()
  }

  revoke(key) {
    this.allowed.delete(key)
    try {
      this.socket.revoke(() => void this.#program.throwNow())
    } catch (error) {
      if (error.message !== ModelProgram.FAULT) throw error
    }
    this.socket.revoke(peer => peer.publicKey === key)
    if (!this.state.revokedAt.has(key)) this.state.revokedAt.set(key, this.socket.stats.received)
  }

  async echo() {
    this.#echoes = true
    this.answer()
    while (!this.socket.closed) await this.receive()
  }

  async finish() {
    await Promise.allSettled(this.sockets.map(socket => socket.shutdown()))
    await Promise.all(this.#calls)
    const {log, accepted} = this
    const faults = [...this.faults, ...this.#program.faults]
    return {log, faults, accepted, stats: this.sockets.map(socket => socket.stats)}
  }

  #unlessTaken(action) {
    try {
      action()
      return true
    } catch (error) {
      if (error.code !== "EADDRINUSE" && error.code !== "ENOENT") throw error
      return false
    }
  }
}
