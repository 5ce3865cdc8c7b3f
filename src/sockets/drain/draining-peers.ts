import type {Pipe, Sender} from "../../pipes/pipe.js"
import type {Work} from "../../pipes/work.js"
import type {Timer} from "../../runtime/clock.js"
import {deadline} from "../../runtime/deadline.js"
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
  /** Whether a message from this pipe is being handled, or a reply from it is awaited. */
  isBusy(pipe: Pipe): boolean
  awaitsReply(pipe: Pipe): boolean
  /** Asks for a call of `advance`. */
  onChange(): void
}

/** When a peer that cannot be asked was last seen to be idle. */
interface Pause {
  takenBytes: number
  timer: Timer | undefined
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
    if (!sender.extension) this.#awaitQuiet(sender)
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

  stop(): void {
    for (const {timer} of this.#pauses.values()) timer?.cancel()
  }

  /** Returns whether the step was allowed. */
  #take(sender: Sender, step: PeerStep): boolean {
    for (const [state, senders] of Object.entries(this.#peers)) {
      const next = senders.has(sender) ? nextState(state as PeerState, step) : undefined
      if (next === undefined) continue
      senders.delete(sender)
      if (next !== "done") this.#peers[next].add(sender)
      this.#pauses.get(sender)?.timer?.cancel()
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
      this.#awaitQuiet(sender)
      return false
    }
    pause.takenBytes = inbox.takenBytes
    return pause.timer === undefined
  }

  #awaitQuiet(sender: Sender): void {
    const pause: Pause = {
      takenBytes: sender.pipe.inbox.takenBytes,
      timer: deadline(QUIET_PERIOD, () => {
        pause.timer = undefined
        this.#host.onChange()
      }),
    }
    this.#pauses.get(sender)?.timer?.cancel()
    this.#pauses.set(sender, pause)
  }
}
