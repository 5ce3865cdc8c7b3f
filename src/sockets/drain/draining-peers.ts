import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {Work} from "../../pipes/work.js"
import type {PeerWatcher} from "../../services/host.js"
import type {ServiceCommand} from "../../zmtp/extension.js"
import {nextState, type PeerState, type PeerStep} from "./peer-states.js"

/**
 * An empty inbox does not show that nothing is unread. When this much has come since it was last
 * empty, there is probably more in the kernel, and the peer gets QUIET_PERIOD for that to follow.
 */
const BURST_BYTES = 32 * 1024
const QUIET_PERIOD = 50

interface Host {
  /** Whether the socket can answer its peers. */
  readonly sends: boolean
  /** Whether a message from this pipe is being handled, or a reply from it is awaited. */
  isBusy(pipe: Pipe): boolean
  awaitsReply(pipe: Pipe): boolean
  /** Asks for a call of `advance`. */
  onChange(): void
}

/** When a peer that cannot be asked was last seen to be idle. */
interface Pause {
  takenBytes: number
  /** Its connection is being read, to see whether more comes. */
  isReading: boolean
  /** The inbox's count of messages when that began, if the peer was idle then. */
  readonly idleAt: number | undefined
}

/** Gets each peer of a draining socket to stop sending work. */
export class DrainingPeers implements PeerWatcher {
  readonly #host: Host
  /** The peers in each state but the last. */
  readonly #peers = {
    unasked: new Set<Sender>(),
    asked: new Set<Sender>(),
    unaskable: new Set<Sender>(),
  }
  readonly #pauses = new Map<Sender, Pause>()

  constructor(host: Host) {
    this.#host = host
  }

  get left(): Work[] {
    const {unasked, asked, unaskable} = this.#peers
    const left: Work[] = []
    if (unasked.size + asked.size > 0) left.push("peers that have not said that they have stopped")
    if (unaskable.size > 0) left.push("peers that cannot be asked to stop, and have not paused")
    return left
  }

  connected(sender: Sender): void {
    this.#peers[sender.extension ? "unasked" : "unaskable"].add(sender)
    if (!sender.extension) this.#readFor(sender, QUIET_PERIOD, undefined)
    this.#host.onChange()
  }

  disconnected(sender: Sender): void {
    this.#take(sender, "leave")
  }

  detached({sender}: Pipe): void {
    if (sender) this.#take(sender, "leave")
  }

  onCommand(sender: Sender, {name}: ServiceCommand): void {
    if (name === "DRAINED") this.#take(sender, "confirm")
  }

  /** Takes the steps that are due. Not for a PeerWatcher callback. */
  advance(): void {
    for (const sender of this.#peers.unasked) {
      const {pipe, peer} = sender
      // Once asked, a Dealer would send its replies to its other peers.
      const isDealer = peer.socketType === "DEALER"
      if ((isDealer && this.#host.awaitsReply(pipe)) || !this.#take(sender, "ask")) continue
      if (isDealer) pipe.withholdsReplies = true
      pipe.sendCommand({name: "DRAIN"})
    }
    for (const sender of this.#peers.unaskable)
      if (this.#hasPaused(sender) && this.#take(sender, "hang up")) sender.pipe.hangUp(-1)
  }

  /** Returns whether the step was allowed. */
  #take(sender: Sender, step: PeerStep): boolean {
    for (const [state, senders] of Object.entries(this.#peers)) {
      const next = senders.has(sender) ? nextState(state as PeerState, step) : undefined
      if (next === undefined) continue
      senders.delete(sender)
      if (next !== "done") this.#peers[next].add(sender)
      this.#pauses.delete(sender)
      this.#host.onChange()
      return true
    }
    return false
  }

  #hasPaused(sender: Sender): boolean {
    const {inbox} = sender.pipe
    const pause = this.#pauses.get(sender) as Pause
    if (inbox.length > 0 || this.#host.isBusy(sender.pipe)) return false
    if (inbox.takenBytes - pause.takenBytes >= BURST_BYTES) {
      this.#readFor(sender, QUIET_PERIOD, inbox.taken)
      return false
    }
    pause.takenBytes = inbox.takenBytes
    if (pause.isReading) return false
    // A peer that waits for answers has to be closed right behind one, before it can ask again.
    if (this.#host.sends || pause.idleAt === inbox.taken) return true
    // The last handler may have kept the event loop while more came.
    this.#readFor(sender, 0, inbox.taken)
    return false
  }

  #readFor(sender: Sender, duration: number, idleAt: number | undefined): void {
    const pause: Pause = {takenBytes: sender.pipe.inbox.takenBytes, isReading: true, idleAt}
    this.#pauses.set(sender, pause)
    void sender.pipe.readFor(duration).then(() => {
      pause.isReading = false
      this.#host.onChange()
    })
  }
}
