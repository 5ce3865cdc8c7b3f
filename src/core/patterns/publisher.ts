import type {Pipe, PeerConnection} from "../pipes/pipe.js"
import {errnoError} from "../../util/errors.js"
import {type SubscriptionCommand, isSubscriptionFrame} from "../../zmtp/commands.js"
import type {Frames} from "../../zmtp/frame.js"
import {
  SMALL_COMMAND_SIZE,
  FRAME_OVERHEAD,
  MAX_SUBSCRIPTION_BYTES,
  orUnlimited,
} from "../../zmtp/limits.js"
import {Pattern} from "./pattern.js"
import {SubscriptionTable, type SubscriptionEffect} from "./policies/subscription-table.js"
import {fanOut} from "./policies/fan-out.js"

/** What SUBSCRIBE adds to its topic on the wire, at most: its name, and a CURVE box. */
const SUBSCRIBE_OVERHEAD = 10 + 33

/**
 * Sends each message to the peers that subscribe to a prefix of its first frame.
 *
 * A peer may be a proxy that speaks for many, so one with too many subscriptions is not cut off.
 * Those that do not fit are only counted, and until they have been cancelled it gets every message.
 * Subscribers filter for themselves, so that costs bandwidth and nothing else.
 */
export class PublisherPattern extends Pattern {
  protected readonly subscriptions = new SubscriptionTable()
  /** How many of a peer's subscriptions there was no room for. */
  readonly #excess = new Map<Pipe, number>()
  readonly #reported = new WeakSet<PeerConnection>()

  override attach(pipe: Pipe): void {
    this.subscriptions.add(pipe, this.subscriptionLimit)
    this.audienceChanges++
  }

  override detach(pipe: Pipe): void {
    this.subscriptions.remove(pipe)
    if (this.#excess.delete(pipe) && pipe.connection) this.onUnfiltered(pipe.connection, false)
  }

  override onSubscriptionCommand(
    sender: PeerConnection,
    command: SubscriptionCommand,
    topic: Buffer,
  ): void {
    if (command === "SUBSCRIBE" || command === "CANCEL") {
      this.onSubscription(sender, command === "SUBSCRIBE", topic)
    }
  }

  /** ZMTP 3.0 peers subscribe with messages. Any other message has no reader here. */
  override deliver([first]: Buffer[], sender: PeerConnection): void {
    if (isSubscriptionFrame(first)) this.onSubscription(sender, first[0] === 1, first.subarray(1))
  }

  override get writable(): boolean {
    return true
  }

  override send(frames: Frames): boolean {
    const pipes = this.recipients(frames[0])
    if (this.options.noDrop && !pipes.every(pipe => pipe.hasRoom || pipe.replacesQueued(frames)))
      return false
    fanOut(frames, pipes, this.counters)
    return true
  }

  override recipients(topic: Uint8Array): Pipe[] {
    const pipes = this.matching(topic)
    // Under invertMatching, a subscription that is missing already lets more through.
    if (this.#excess.size === 0 || this.options.invertMatching) return pipes
    return [...new Set([...pipes, ...this.#excess.keys()])]
  }

  protected get subscriptionLimit(): number {
    return Math.min(MAX_SUBSCRIPTION_BYTES, orUnlimited(this.options.maxPeerMemory ?? -1))
  }

  protected matching(topic: Uint8Array): Pipe[] {
    return this.subscriptions.matching(topic, this.options.invertMatching)
  }

  protected onSubscription(
    sender: PeerConnection,
    subscribe: boolean,
    topic: Buffer,
  ): SubscriptionEffect {
    const {pipe} = sender
    const {subscriptions} = this
    this.audienceChanges++
    let effect: SubscriptionEffect = "no room"
    if (!subscribe) effect = subscriptions.cancel(pipe, topic)
    else if (this.#fitsAsCommand(topic)) effect = subscriptions.subscribe(pipe, topic)
    const before = this.#excess.get(pipe) ?? 0
    if (subscribe ? effect !== "no room" : effect !== "none" || before === 0) return effect

    const excess = before + (subscribe ? 1 : -1)
    if (excess > 0) this.#excess.set(pipe, excess)
    else this.#excess.delete(pipe)
    if (before === 0 || excess === 0) this.onUnfiltered(sender, subscribe)
    return "no room"
  }

  /** A peer has begun, or ceased, to get every message. */
  protected onUnfiltered(sender: PeerConnection, isUnfiltered: boolean): void {
    if (isUnfiltered) this.reportExcess(sender, "it gets every message until it has fewer")
  }

  protected reportExcess(sender: PeerConnection, consequence: string): void {
    if (this.#reported.has(sender)) return
    this.#reported.add(sender)
    const problem = `${sender.peer.address} has more than ${this.subscriptionLimit} bytes of subscriptions`
    this.host.reportLimit(sender, errnoError("ENOBUFS", `${problem}: ${consequence}`))
  }

  /** A topic that only just fits as a message is longer as a command, and a Proxy would send that. */
  #fitsAsCommand(topic: Buffer): boolean {
    const size = topic.length + SUBSCRIBE_OVERHEAD
    const limit = Math.min(
      orUnlimited(this.options.maxMessageSize),
      this.subscriptionLimit - FRAME_OVERHEAD,
    )
    return size <= Math.max(SMALL_COMMAND_SIZE, limit)
  }
}
