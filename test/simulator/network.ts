/** `sim://name`: a transport that behaves like TCP, with delay, bounded buffers, resets and partitions. */
import {Duplex} from "node:stream"
import type {EventLoop} from "./event-loop.js"

const LARGEST_SEGMENT = 16 * 1024
const LARGEST_READ = 64 * 1024
const LOOKUP_INTERVAL = 5000

export interface NetworkSettings {
  /** The shortest and the longest time that a segment takes, in ms. */
  delay: [number, number]
  /** The size of each of a connection's kernel buffers. */
  buffer: number
}

function systemError(code: string) {
  return Object.assign(new Error(code), {code, syscall: "simulated"})
}

/** One end of a connection: Node's stream, and the kernel's state behind it. */
class End extends Duplex {
  other: End
  /** All that it has been given to write. */
  readonly written: Buffer[] = []
  /** Set from the kernel's side of a close: whatever still arrives is answered with a reset. */
  #isClosed = false
  #isReset = false
  #write: {bytes: Buffer; done: () => void} | undefined
  #unsent: Buffer[] = []
  #unsentBytes = 0
  #fin: "no" | "due" | "sent" = "no"
  /** How much more the other end's receive buffer can take, as far as we have heard. */
  #window: number
  #received: Buffer[] = []
  #hasFin = false
  #wantsData = false
  #isReadDue = false
  /** What is on its way to the other end, in order. */
  readonly #inFlight: Array<{at: number; arrive: () => void}> = []

  constructor(
    readonly network: Network,
    readonly name: string,
  ) {
    super({highWaterMark: 16 * 1024})
    this.#window = network.settings.buffer
  }

  /** Whether anything is left of it, even in the kernel. */
  get exists() {
    return !this.#isClosed || (!this.#isReset && this.#fin !== "sent")
  }

  readonly kernel = {
    unwritten: () => this.#write?.bytes.length,
    hasHungUp: () =>
      this.#received.length > 0 || this.readableLength > 0
        ? undefined
        : this.#hasFin || this.#isReset,
  }

  /** So that the library writes as it does over TCP. No segment is ever held back. */
  setNoDelay() {
    return this
  }

  /** Discards all that it has not sent, and all that Node has not read. */
  reset() {
    if (this.#isReset) return
    this.#isReset = true
    this.#unsent = []
    this.#received = []
    this.network.loop.afterIo(0, () => this.destroy(systemError("ECONNRESET")))
  }

  /** Delivers what has had its time on the way. */
  deliver() {
    const {loop, partitioned} = this.network
    while (this.#inFlight[0]?.at <= loop.now && !partitioned.has(this.name))
      this.#inFlight.shift().arrive()
  }

  override _write(chunk, _encoding, done) {
    this.#write = {bytes: Buffer.from(chunk), done}
    this.written.push(this.#write.bytes)
    this.#send()
  }

  override _writev(chunks, done) {
    this._write(Buffer.concat(chunks.map(({chunk}) => chunk)), undefined, done)
  }

  override _final(done) {
    this.#fin = "due"
    this.#send()
    done()
  }

  override _read() {
    this.#wantsData = true
    this.#readSoon()
  }

  override _destroy(error, done) {
    this.#isClosed = true
    // A time limit has run out, and what the partition holds up is lost.
    if (this.network.partitioned.has(this.name)) this.network.cutEnds.add(this.other)
    this.#write = undefined
    if (this.#fin === "no") this.#fin = "due"
    if (this.#received.length > 0) this.#abort()
    else this.#send()
    done(error)
  }

  #abort() {
    if (!this.#isReset) this.#transmit(() => this.other.reset())
    this.reset()
  }

  #transmit(arrive: () => void) {
    const {loop} = this.network
    const at = Math.max(loop.now + this.network.pickDelay(), this.#inFlight.at(-1)?.at ?? 0)
    this.#inFlight.push({at, arrive})
    loop.afterIo(at - loop.now + 1e-6, () => this.deliver())
  }

  #send() {
    if (this.#isReset) return
    const write = this.#write
    for (let hasSent = true; hasSent;) {
      const room = Math.min(this.network.settings.buffer - this.#unsentBytes, write?.bytes.length)
      if (room > 0) {
        this.#unsent.push(write.bytes.subarray(0, room))
        this.#unsentBytes += room
        write.bytes = write.bytes.subarray(room)
      }
      hasSent = this.#sendSegment()
    }
    if (this.#fin === "due" && this.#unsentBytes === 0) {
      this.#fin = "sent"
      this.#transmit(() => this.other.#onFin())
    }
    if (write?.bytes.length !== 0) return
    this.#write = undefined
    write.done()
  }

  #sendSegment() {
    const [next] = this.#unsent
    if (next === undefined || this.#window === 0) return false
    // Some are cut at random, so that frames are split in every way.
    const {random} = this.network
    const size = random() < 0.1 ? 1 + Math.floor(random() * next.length) : next.length
    const segment = next.subarray(0, Math.min(size, this.#window, LARGEST_SEGMENT))
    if (segment.length === next.length) this.#unsent.shift()
    else this.#unsent[0] = next.subarray(segment.length)
    this.#unsentBytes -= segment.length
    this.#window -= segment.length
    this.#transmit(() => this.other.#onSegment(segment))
    return true
  }

  #onSegment(segment: Buffer) {
    if (this.#isClosed) this.#abort()
    else if (!this.#isReset) this.#received.push(segment)
    this.#readSoon()
  }

  #onFin() {
    this.#hasFin = true
    this.#readSoon()
  }

  #readSoon() {
    if (this.#isReadDue || !this.#wantsData || !(this.#received.length > 0 || this.#hasFin)) return
    this.#isReadDue = true
    this.network.loop.afterIo(0, () => {
      this.#isReadDue = false
      if (!this.destroyed && !this.#isReset) this.#readNow()
    })
  }

  #readNow() {
    this.#wantsData = false
    const segments = []
    let size = 0
    while (this.#received.length > 0 && size < LARGEST_READ)
      size += segments[segments.push(this.#received.shift()) - 1].length
    if (size > 0)
      this.#transmit(() => {
        this.other.#window += size
        this.other.#send()
      })
    // Memory of its own, since the library may free it.
    this.push(size > 0 ? Buffer.from(new Uint8Array(Buffer.concat(segments)).buffer) : null)
  }
}

export class Network {
  /** The addresses to and from which nothing gets through, until they are healed. */
  readonly partitioned = new Set<string>()
  /** For `everyAddress`: the addresses of each name. */
  readonly names = new Map<string, string[]>()
  /** When each connection was dialled, and to which address. */
  readonly dials: Array<{at: number; name: string}> = []

  readonly cutEnds = new Set<End>()

  readonly #listeners = new Map<string, (channel) => void>()
  readonly #ends = new Set<End>()

  constructor(
    readonly loop: EventLoop,
    readonly random: () => number,
    readonly settings: NetworkSettings,
  ) {}

  /** How many listeners and ends of connections there are. */
  get openCount() {
    return this.#listeners.size + [...this.#ends].filter(end => end.exists).length
  }

  pickDelay() {
    const [shortest, longest] = this.settings.delay
    return shortest + this.random() * (longest - shortest)
  }

  /** Resets every connection to an endpoint, at both ends. */
  cut(endpoint: string) {
    for (const end of this.#endsAt(endpoint)) {
      if (end.exists) this.cutEnds.add(end)
      end.reset()
    }
  }

  /** All that was written to the connections that have been cut. */
  get writtenToCut() {
    return Buffer.concat([...this.cutEnds].flatMap(end => end.written))
  }

  partition(endpoint: string) {
    this.partitioned.add(nameIn(endpoint))
  }

  heal(endpoint: string) {
    this.partitioned.delete(nameIn(endpoint))
    this.loop.afterIo(0, () => this.#endsAt(endpoint).forEach(end => end.deliver()))
  }

  /** A bare listener, for a test that plays the server itself. Returns a function that closes it. */
  listen(endpoint: string, onStream: (stream: Duplex) => void) {
    const onChannel = ({stream}) => onStream(stream.on("error", () => undefined))
    return this.transport.listen(nameIn(endpoint), undefined, {onChannel}).close
  }

  /** A bare connection, for a test that plays the client itself. */
  connect(endpoint: string) {
    return new Promise<Duplex>((resolve, reject) =>
      this.transport.createDialer(nameIn(endpoint))(result =>
        result.stream ? resolve(result.stream.on("error", () => undefined)) : reject(result),
      ),
    )
  }

  readonly transport = {
    inProcess: false,
    listen: (name, _settings, handler) => {
      if (this.#listeners.has(name)) throw systemError("EADDRINUSE")
      const onChannel = channel => handler.onChannel(channel)
      this.#listeners.set(name, onChannel)
      const close = () => this.#listeners.get(name) === onChannel && this.#listeners.delete(name)
      return {endpoint: `sim://${name}`, ready: Promise.resolve(), close}
    },
    createDialer: name => done => this.#dial(name, done),
    watchName: (name, _settings, onLookup) => {
      let cancel = () => undefined
      const lookUpAfter = delay => {
        cancel()
        cancel = this.loop.afterIo(delay, () => {
          lookUpAfter(LOOKUP_INTERVAL)
          onLookup(this.names.get(name) ?? systemError("ENOTFOUND"))
        })
      }
      return {refresh: () => lookUpAfter(this.pickDelay()), stop: () => cancel()}
    },
  }

  #endsAt(endpoint: string) {
    return [...this.#ends].filter(({name}) => name === nameIn(endpoint))
  }

  #dial(name: string, done: (result) => void) {
    this.dials.push({at: this.loop.now, name})
    const attempt = () => {
      const accept = this.#listeners.get(name)
      if (this.partitioned.has(name)) cancel = this.loop.afterIo(1000, attempt)
      else if (accept === undefined) done(systemError("ECONNREFUSED"))
      else {
        const [client, server] = [new End(this, name), new End(this, name)]
        ;[client.other, server.other] = [server, client]
        this.#ends.add(client).add(server)
        const host = `client-${this.#ends.size / 2}`
        accept({stream: server, kernel: server.kernel, address: `sim://${host}`, host})
        done({stream: client, kernel: client.kernel, address: `sim://${name}`, host: name})
      }
    }
    let cancel = this.loop.afterIo(2 * this.pickDelay(), attempt)
    return () => cancel()
  }
}

function nameIn(endpoint: string) {
  return endpoint.replace("sim://", "")
}
