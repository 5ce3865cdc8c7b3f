import type {SocketTypeName} from "../zmtp/socket-types.js"
import {DealerPattern} from "./dealer.js"
import * as draft from "./draft.js"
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

export interface Kind {
  readonly name: SocketTypeName
  readonly Pattern: new (host: PatternHost) => Pattern
  readonly sends: boolean
  readonly receives: boolean
}

const BOTH = {sends: true, receives: true}
const SENDS = {sends: true, receives: false}
const RECEIVES = {sends: false, receives: true}

/** Every socket type, at the index that is its number in libzmq. */
export const KINDS: readonly Kind[] = [
  {name: "PAIR", Pattern: PairPattern, ...BOTH},
  {name: "PUB", Pattern: PublisherPattern, ...SENDS},
  {name: "SUB", Pattern: SubscriberPattern, ...RECEIVES},
  {name: "REQ", Pattern: RequestPattern, ...BOTH},
  {name: "REP", Pattern: ReplyPattern, ...BOTH},
  {name: "DEALER", Pattern: DealerPattern, ...BOTH},
  {name: "ROUTER", Pattern: RouterPattern, ...BOTH},
  {name: "PULL", Pattern: PullPattern, ...RECEIVES},
  {name: "PUSH", Pattern: PushPattern, ...SENDS},
  {name: "XPUB", Pattern: XPublisherPattern, ...BOTH},
  {name: "XSUB", Pattern: XSubscriberPattern, ...BOTH},
  {name: "STREAM", Pattern: StreamPattern, ...BOTH},
  {name: "SERVER", Pattern: draft.ServerPattern, ...BOTH},
  {name: "CLIENT", Pattern: draft.ClientPattern, ...BOTH},
  {name: "RADIO", Pattern: draft.RadioPattern, ...SENDS},
  {name: "DISH", Pattern: draft.DishPattern, ...RECEIVES},
  {name: "GATHER", Pattern: draft.GatherPattern, ...RECEIVES},
  {name: "SCATTER", Pattern: draft.ScatterPattern, ...SENDS},
]

export function typeNumber(name: SocketTypeName): number {
  return KINDS.findIndex(kind => kind.name === name)
}
