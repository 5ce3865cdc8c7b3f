/** Which socket types may talk to which (RFC 37, 41, 48 and 49). */
const PARTNERS = {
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

export type SocketTypeName = keyof typeof PARTNERS

export function canPair(ours: SocketTypeName, theirs: string): boolean {
  return (PARTNERS[ours] as string[]).includes(theirs)
}

/** These types always name themselves in the handshake, if only with an empty `Identity`. */
export function announcesIdentity(type: SocketTypeName): boolean {
  return type === "REQ" || type === "DEALER" || type === "ROUTER"
}
