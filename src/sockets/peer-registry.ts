import type {Closable, PipeRegistry} from "../connections/owner.js"
import type {Pattern} from "../patterns/pattern.js"
import {countDropped, type Counters} from "../pipes/counters.js"
import type {ConnectionInfo, Peer} from "../pipes/peer.js"
import type {Pipe, Sender} from "../pipes/pipe.js"
import type {Work} from "../pipes/work.js"
import type {PeerView, PeerWatcher} from "../services/host.js"
import type {SubscriptionCommand} from "../zmtp/commands.js"
import type {ServiceCommand} from "../zmtp/extension.js"

/** A socket's pipes and peers. It passes each change on to the pattern, and then to the watchers. */
export class PeerRegistry implements PipeRegistry<Pipe>, PeerView {
  /** A drain has ended the reading of a socket whose peers would never stop by themselves. */
  dropsIncoming = false

  readonly #pipes = new Set<Pipe>()
  readonly #peers = new Set<Peer>()
  /** Every connection that has finished its handshake, even one that only lingers. */
  readonly #connections = new Map<Sender, Closable>()
  readonly #watchers = new Set<PeerWatcher>()
  readonly #pattern: Pattern
  readonly #counters: Counters
  readonly #atomically: (change: () => void) => void

  /** `atomically` makes a change while no waiting call is served, and then serves them. */
  constructor(pattern: Pattern, counters: Counters, atomically: (change: () => void) => void) {
    this.#pattern = pattern
    this.#counters = counters
    this.#atomically = atomically
  }

  get pipes(): ReadonlySet<Pipe> {
    return this.#pipes
  }

  get peers(): ReadonlySet<Peer> {
    return this.#peers
  }

  isConnected({sender}: Pipe): boolean {
    return sender !== undefined && this.#peers.has(sender.peer)
  }

  watch(watcher: PeerWatcher): () => void {
    this.#watchers.add(watcher)
    return () => void this.#watchers.delete(watcher)
  }

  attach(pipe: Pipe): void {
    this.#pattern.attach?.(pipe)
    this.#pipes.add(pipe)
    for (const watcher of this.#watchers) watcher.attached?.(pipe)
  }

  admit(pipe: Pipe, info: ConnectionInfo, connection: Closable): Sender {
    this.#pattern.admit?.(pipe, info.handshake)
    const sender = pipe.createSender(info, () => {
      this.#disconnect([sender], other => other === sender, pipe)
    })
    this.#connections.set(sender, connection)
    if (pipe.attached) {
      this.#peers.add(sender.peer)
      this.#pattern.connected?.(sender)
      for (const watcher of this.#watchers) watcher.connected?.(sender)
    }
    return sender
  }

  deliver(frames: Buffer[], sender: Sender): void {
    if (this.dropsIncoming) countDropped(this.#counters, "the socket is draining")
    else this.#pattern.deliver(frames, sender)
  }

  onSubscriptionCommand(sender: Sender, command: SubscriptionCommand, topic: Buffer): void {
    this.#pattern.onSubscriptionCommand?.(sender, command, topic)
  }

  onServiceCommand(sender: Sender, command: ServiceCommand): void {
    if (command.name === "CALLS") sender.extension?.calls.setPrefix(command.prefix)
    else if (command.name === "ABORT") sender.extension?.calls.cancel(command.call)
    else for (const watcher of this.#watchers) watcher.onCommand?.(sender, command)
  }

  onAddressGone(pipe: Pipe): void {
    for (const watcher of this.#watchers) watcher.onAddressGone?.(pipe)
  }

  /** What the pattern and the services have yet to finish: anywhere, or on one pipe. */
  workLeft(pipe?: Pipe): Work[] {
    return [this.#pattern, ...this.#watchers].flatMap(worker => worker.workLeft?.(pipe) ?? [])
  }

  disconnected(sender: Sender): void {
    this.#connections.delete(sender)
    this.#peers.delete(sender.peer)
    if (!sender.pipe.attached) return
    this.#pattern.disconnected?.(sender)
    for (const watcher of this.#watchers) watcher.disconnected?.(sender)
  }

  detach(pipe: Pipe): void {
    if (!this.#pipes.delete(pipe)) return
    pipe.attached = false
    pipe.inbox.orphan()
    if (pipe.sender) this.#peers.delete(pipe.sender.peer)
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
      ...[...this.#watchers].flatMap(watcher => [...(watcher.senders?.() ?? [])]),
    ])
    // The program's function may do anything, so it is not called while a queue is being changed.
    const matching = new Set<Sender>()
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

  /** Closes connections, and discards the unread messages of the senders that match. */
  #disconnect(senders: Sender[], matches: (sender: Sender) => boolean, pipe?: Pipe): void {
    this.#atomically(() => {
      const open = senders.filter(sender => this.#connections.has(sender) && sender.pipe.attached)
      for (const sender of senders) this.#connections.get(sender)?.close()
      this.#pattern.discardUnread(matches, pipe)
      for (const watcher of this.#watchers) watcher.revoked?.(matches)
      // That has also discarded a Stream's notice of the close, which the program still needs.
      for (const sender of open) this.#pattern.disconnected?.(sender)
    })
  }
}
