/** Which socket types may talk to which (RFC 37, 41, 48 and 49). */
const COMPATIBLE_TYPES = {
  PAIR: ["PAIR"],
  PUB: ["SUB", "XSUB"],
  SUB: ["PUB", "XPUB"],
  REQ: ["REP", "ROUTER"],
  REP: ["REQ", "DEALER"],
  DEALER: ["REP", "DEALER", "ROUTER"],
  ROUTER: ["REQ", "DEALER", "ROUTER"],
  PULL: ["PUSH"],
  PUSH: ["PULL"],
  XPUB: ["SUB", "XSUB"],
  XSUB: ["PUB", "XPUB"],
  STREAM: [],
  SERVER: ["CLIENT"],
  CLIENT: ["SERVER"],
  RADIO: ["DISH"],
  DISH: ["RADIO"],
  GATHER: ["SCATTER"],
  SCATTER: ["GATHER"],
  DGRAM: [],
} satisfies Record<string, string[]>

export type SocketTypeName = keyof typeof COMPATIBLE_TYPES

/** Ours. It pairs with any type, is told that type, and is then closed without becoming a peer. */
export const PROBE = "PROBE"

export function canPair(ours: SocketTypeName | typeof PROBE, theirs: string): boolean {
  if (ours === PROBE) return true
  return theirs === PROBE || (COMPATIBLE_TYPES[ours] as string[]).includes(theirs)
}

/** These types always send an `Identity` property in the handshake, even an empty one. */
export function announcesIdentity(type: string): boolean {
  return type === "REQ" || type === "DEALER" || type === "ROUTER"
}
