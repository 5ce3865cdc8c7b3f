import type {Closable} from "./pipes/link.js"
import type {Pattern} from "./patterns/pattern.js"
import type {ConnectionInfo, Peer} from "./pipes/peer.js"
import type {Ending, Pipe, PeerConnection} from "./pipes/pipe.js"
import type {PipeStep} from "./pipes/pipe-state.js"
import type {Interceptor, PeerView, PeerWatcher} from "./host.js"
import type {SubscriptionCommand} from "../zmtp/commands.js"
import type {ExtensionCommand} from "../zmtp/extension.js"

/** A socket's pipes and peers. It passes each change on to the pattern, and then to the watchers. */
export class PeerRegistry implements PeerView {
  intercept: Interceptor | undefined

  readonly #pipes = new Set<Pipe>()
  readonly #peers = new Set<Peer>()
  /** Every connection that has finished its handshake, even one that only lingers. */
  readonly #connections = new Map<PeerConnection, Closable>()
  readonly #watchers = new Set<PeerWatcher>()
  readonly #pattern: Pattern
  readonly #atomically: (change: () => void) => void

  /** `atomically` makes a change while no waiting call is served, and then serves them. */
  constructor(pattern: Pattern, atomically: (change: () => void) => void) {
    this.#pattern = pattern
    this.#atomically = atomically
  }

  get pipes(): ReadonlySet<Pipe> {
    return this.#pipes
  }

  get peers(): ReadonlySet<Peer> {
    return this.#peers
  }

  watch(watcher: PeerWatcher): () => void {
    this.#watchers.add(watcher)
    return () => void this.#watchers.delete(watcher)
  }

  attach(pipe: Pipe): void {
    this.#pattern.attach?.(pipe)
    this.#pipes.add(pipe)
    this.#pattern.onStateChanged?.(pipe)
    for (const watcher of this.#watchers) watcher.attached?.(pipe)
  }

  admit(pipe: Pipe, info: ConnectionInfo, connection: Closable): PeerConnection {
    this.#pattern.admit?.(pipe, info.handshake)
    const sender = pipe.createConnection(info, () => {
      this.#disconnect([sender], other => other === sender, pipe)
    })
    this.#connections.set(sender, connection)
    if (pipe.attached) {
      this.#peers.add(sender.peer)
      this.#pattern.connected?.(sender)
      this.#take(pipe, "connect")
      for (const watcher of this.#watchers) watcher.connected?.(sender)
    }
    return sender
  }

  deliver(frames: Buffer[], sender: PeerConnection): void {
    if (!this.intercept?.(frames, sender)) this.#pattern.deliver(frames, sender)
  }

  onSubscriptionCommand(sender: PeerConnection, command: SubscriptionCommand, topic: Buffer): void {
    this.#pattern.onSubscriptionCommand?.(sender, command, topic)
  }

  onCommand(sender: PeerConnection, command: ExtensionCommand): void {
    if (command.name === "SERVES") sender.serves = command.serves
    if (command.name === "DRAIN") {
      sender.isDraining = true
      this.#retire(sender.pipe, "drain")
    }
    for (const watcher of this.#watchers) watcher.onCommand?.(sender, command)
  }

  retireInPlace(sender: PeerConnection): void {
    sender.isDraining = true
    this.#take(sender.pipe, "retire")
    this.#pattern.onRetired?.(sender.pipe)
  }

  onAddressGone(pipe: Pipe): void {
    this.#retire(pipe, "address gone")
    for (const watcher of this.#watchers) watcher.onAddressGone?.(pipe)
  }

  disconnected(sender: PeerConnection, ending: Ending): void {
    const {pipe} = sender
    this.#connections.delete(sender)
    this.#peers.delete(sender.peer)
    if (!pipe.attached) return
    const keptAs = pipe.setup.standby === "whenever disconnected" ? "stand by" : "redial"
    this.#take(pipe, ending.keepsPipe ? keptAs : "lose")
    this.#pattern.disconnected?.(sender)
    for (const watcher of this.#watchers) watcher.disconnected?.(sender, ending)
  }

  detach(pipe: Pipe): void {
    if (!this.#pipes.delete(pipe)) return
    this.#take(pipe, "detach")
    pipe.inbox.orphan()
    if (pipe.connection) this.#peers.delete(pipe.connection.peer)
    this.#pattern.detach?.(pipe)
    for (const watcher of this.#watchers) watcher.detached?.(pipe)
  }

  discardUnread(pipe: Pipe): void {
    this.#pattern.discardUnread(sender => sender.pipe === pipe, pipe)
  }

  onRoom(pipe: Pipe): void {
    if (!pipe.attached) return
    this.#pattern.onRoom?.(pipe)
    for (const watcher of this.#watchers) watcher.onRoom?.(pipe)
  }

  onBatchEnd(): void {
    for (const watcher of this.#watchers) watcher.onBatchEnd?.()
  }

  closed(): void {
    for (const watcher of this.#watchers) watcher.closed?.()
  }

  /** Returns how many connections it has closed. If `match` throws, so does this, after the rest. */
  revoke(match: (peer: Peer) => boolean): number {
    const senders = new Set([
      ...this.#connections.keys(),
      ...this.#pattern.unreadSenders(),
      ...[...this.#watchers].flatMap(watcher => [...(watcher.connections?.() ?? [])]),
    ])
    // The program's function may do anything, so it is not called while a queue is being changed.
    const matching = new Set<PeerConnection>()
    const errors: unknown[] = []
    for (const sender of senders) {
      try {
        if (match(sender.peer)) matching.add(sender)
      } catch (error) {
        // One client's claims may be the cause, and must not shield another.
        errors.push(error)
      }
    }
    const connected = [...matching].filter(sender => this.#connections.has(sender))
    this.#disconnect(connected, sender => matching.has(sender))
    if (errors.length > 0) throw errors[0]
    return connected.length
  }

  #take(pipe: Pipe, step: PipeStep): void {
    if (pipe.take(step)) this.#pattern.onStateChanged?.(pipe)
  }

  /** Its queue is recalled first, so that no message can follow DRAINED or overtake what is recalled. */
  #retire(pipe: Pipe, reason: "drain" | "address gone"): void {
    this.#take(pipe, "retire")
    this.#pattern.onRetired?.(pipe)
    pipe.retire(reason)
  }

  /** Closes connections, and discards the unread messages of the senders that match. */
  #disconnect(
    senders: PeerConnection[],
    matches: (sender: PeerConnection) => boolean,
    pipe?: Pipe,
  ): void {
    this.#atomically(() => {
      const open = senders.filter(sender => this.#connections.has(sender) && sender.pipe.attached)
      for (const sender of senders) {
        sender.isRevoked = true
        this.#connections.get(sender)?.close()
      }
      this.#pattern.discardUnread(matches, pipe)
      for (const watcher of this.#watchers) watcher.revoked?.(matches)
      // That has also discarded a Stream's notice of the close, which the program still needs.
      for (const sender of open) this.#pattern.disconnected?.(sender)
    })
  }
}
