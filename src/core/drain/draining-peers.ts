import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import type {PeerWatcher, ServiceHost} from "../host.js"
import type {ExtensionCommand} from "../../zmtp/extension.js"

/**
 * An empty inbox does not show that nothing is unread. When this much has come since it was last
 * empty, there is probably more in the kernel, and the peer gets QUIET_PERIOD for that to follow.
 */
const BURST_BYTES = 32 * 1024
const QUIET_PERIOD = 50
/** How long a peer that its service has asked to stop has to answer. Its program may not be reading. */
const ANSWER_PERIOD = 2000

export interface DrainingHost extends Pick<ServiceHost, "traits" | "work"> {
  readonly io: {isInHand(pipe?: Pipe): boolean}
}

/** When a peer that cannot be asked was last seen to be idle. */
interface Pause {
  takenBytes: number
  /** Its connection is being read, to see whether more comes. */
  isReading: boolean
  /** The inbox's count of messages when that began, if the peer was idle then. */
  readonly idleAt: number | undefined
}

/** Gets each peer of a draining socket to stop sending work. Only those that have changed are looked at. */
export class DrainingPeers implements PeerWatcher {
  /** Those that have the extension and have not said DRAINED, and whether each has been asked. */
  readonly askable = new Map<Pipe, boolean>()
  /** The others. Each is served until it pauses. */
  readonly unaskable = new Map<Pipe, Pause>()

  readonly #host: DrainingHost
  readonly #onChange: () => void
  readonly #changed = new Set<Pipe>()
  /** Those that wait for work which may be any peer's: a message in hand, or a call with no peer yet. */
  readonly #behindMessages = new Set<Pipe>()
  readonly #behindCalls = new Set<Pipe>()

  /** `onChange` asks for a call of `advance`. */
  constructor(host: DrainingHost, onChange: () => void) {
    this.#host = host
    this.#onChange = onChange
  }

  connected({pipe, peer, extension}: PeerConnection): void {
    if (extension) this.askable.set(pipe, false)
    else this.#readFor(pipe, QUIET_PERIOD, undefined)
    // A REQ sends nothing while it waits, and asks again as soon as it can. Only a close that comes with
    // its reply is seen before it does.
    if (!extension && peer.socketType === "REQ")
      pipe.isLastWrite = () => pipe.inbox.length === 0 && pipe.work.handlers <= 1
    this.onProgress(pipe)
  }

  disconnected({pipe}: PeerConnection): void {
    this.detached(pipe)
  }

  detached(pipe: Pipe): void {
    pipe.isLastWrite = undefined
    this.askable.delete(pipe)
    this.unaskable.delete(pipe)
    this.#onChange()
  }

  onCommand({pipe}: PeerConnection, {name}: ExtensionCommand): void {
    if (name !== "DRAINED") return
    if (this.askable.get(pipe)) this.askable.delete(pipe)
    const pause = this.unaskable.get(pipe)
    if (pause) pause.isReading = false
    this.onProgress(pipe)
  }

  onProgress(pipe: Pipe | undefined): void {
    if (pipe) this.#changed.add(pipe)
    this.#onChange()
  }

  /** Takes the steps that are due. Not for a PeerWatcher callback. */
  advance(): void {
    const {io, work} = this.#host
    for (const pipe of this.#behindMessages) {
      if (io.isInHand(pipe)) break
      this.#behindMessages.delete(pipe)
      this.#changed.add(pipe)
    }
    if (work.calls <= work.replies) {
      for (const pipe of this.#behindCalls) this.#changed.add(pipe)
      this.#behindCalls.clear()
    }
    for (const pipe of this.#changed) {
      this.#changed.delete(pipe)
      if (this.askable.get(pipe) === false) this.#ask(pipe)
      else if (this.unaskable.has(pipe) && pipe.connection?.askToStop) this.#askByService(pipe)
      else if (this.#hasPaused(pipe)) pipe.hangUp(-1)
    }
  }

  #ask(pipe: Pipe): void {
    const {calls, replies} = this.#host.work
    const connection = pipe.connection as PeerConnection
    // Once asked, a Dealer would send its replies to its other peers.
    if (connection.peer.socketType === "DEALER") {
      if (calls > replies) this.#behindCalls.add(pipe)
      if (calls > replies || pipe.work.replies > 0) return
      connection.acceptsCalls = false
    }
    this.askable.set(pipe, true)
    pipe.sendCommand({name: "DRAIN"})
  }

  #askByService(pipe: Pipe): void {
    const connection = pipe.connection as PeerConnection
    connection.askToStop?.()
    connection.askToStop = undefined
    this.#readFor(pipe, ANSWER_PERIOD, undefined)
  }

  #hasPaused(pipe: Pipe): boolean {
    const {io, work, traits} = this.#host
    const {inbox} = pipe
    const pause = this.unaskable.get(pipe)
    if (!pause || inbox.length + pipe.work.handlers + pipe.work.replies > 0) return false
    if (io.isInHand(pipe) || work.calls > work.replies) {
      ;(io.isInHand(pipe) ? this.#behindMessages : this.#behindCalls).add(pipe)
      return false
    }
    if (inbox.takenBytes - pause.takenBytes >= BURST_BYTES) {
      this.#readFor(pipe, QUIET_PERIOD, inbox.taken)
      return false
    }
    pause.takenBytes = inbox.takenBytes
    if (pause.isReading) return false
    // A peer that waits for answers has to be closed right behind one, before it can ask again.
    if (traits.sends || pause.idleAt === inbox.taken) return true
    // The last handler may have kept the event loop while more came.
    this.#readFor(pipe, 0, inbox.taken)
    return false
  }

  #readFor(pipe: Pipe, duration: number, idleAt: number | undefined): void {
    const pause: Pause = {takenBytes: pipe.inbox.takenBytes, isReading: true, idleAt}
    this.unaskable.set(pipe, pause)
    void pipe.readFor(duration).then(() => {
      pause.isReading = false
      this.onProgress(pipe)
    })
  }
}
