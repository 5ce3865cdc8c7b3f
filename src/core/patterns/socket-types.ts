import * as draft from "./draft.js"
import type {Traits} from "../pipes/traits.js"
import {MAX_HANDSHAKE_COMMAND, MAX_SUBSCRIPTION_BYTES} from "../../zmtp/limits.js"
import type {SocketTypeName} from "../../zmtp/socket-types.js"
import {DealerPattern} from "./dealer.js"
import {PairPattern} from "./pair.js"
import type {Pattern, PatternHost} from "./pattern.js"
import {PullPattern, PushPattern} from "./pipeline.js"
import {PublisherPattern} from "./publisher.js"
import {ReplyPattern} from "./reply.js"
import {RequestPattern} from "./request.js"
import {RouterPattern} from "./router.js"
import {StreamPattern} from "./stream.js"
import {SubscriberPattern, XSubscriberPattern} from "./subscriber.js"
import {XPublisherPattern} from "./xpublisher.js"

export interface SocketType {
  readonly Pattern: new (host: PatternHost) => Pattern
  readonly traits: Traits
}

const DEFAULT_TRAITS = {
  sends: true,
  receives: true,
  queuesOffline: true,
  addressed: false,
  choosesPeer: false,
  dropsWhenFull: false,
  connectsOnce: false,
} as const

function type(
  name: SocketTypeName,
  Pattern: SocketType["Pattern"],
  traits?: Partial<Traits>,
): SocketType {
  return {Pattern, traits: {name, ...DEFAULT_TRAITS, ...traits}}
}

const PUSHES = {choosesPeer: true, receives: false, maxIncomingSize: MAX_HANDSHAKE_COMMAND}
const FANS_OUT = {queuesOffline: false, dropsWhenFull: true}
const PUBLISHES = {...FANS_OUT, receives: false, maxIncomingSize: MAX_SUBSCRIPTION_BYTES}
const ROUTES = {addressed: "by key", dropsWhenFull: true} as const

/** Every socket type, at the index that is its number in libzmq. */
export const SOCKET_TYPES: readonly SocketType[] = [
  type("PAIR", PairPattern),
  type("PUB", PublisherPattern, {...PUBLISHES, connectsOnce: true}),
  type("SUB", SubscriberPattern, {sends: false, subscribeCommand: "SUBSCRIBE", connectsOnce: true}),
  type("REQ", RequestPattern, {choosesPeer: true, connectsOnce: true}),
  type("REP", ReplyPattern, {addressed: "by key"}),
  type("DEALER", DealerPattern, {choosesPeer: true, connectsOnce: true}),
  type("ROUTER", RouterPattern, {...ROUTES, addressed: "by routing id"}),
  type("PULL", PullPattern, {sends: false}),
  type("PUSH", PushPattern, PUSHES),
  type("XPUB", XPublisherPattern, FANS_OUT),
  type("XSUB", XSubscriberPattern, {subscribeCommand: "SUBSCRIBE"}),
  type("STREAM", StreamPattern, ROUTES),
  type("SERVER", draft.ServerPattern, ROUTES),
  type("CLIENT", draft.ClientPattern, {choosesPeer: true}),
  type("RADIO", draft.RadioPattern, PUBLISHES),
  type("DISH", draft.DishPattern, {sends: false, subscribeCommand: "JOIN"}),
  type("GATHER", draft.GatherPattern, {sends: false}),
  type("SCATTER", draft.ScatterPattern, PUSHES),
  type("DGRAM", draft.DatagramPattern),
]

export function typeNumber(name: SocketTypeName): number {
  return SOCKET_TYPES.findIndex(({traits}) => traits.name === name)
}
