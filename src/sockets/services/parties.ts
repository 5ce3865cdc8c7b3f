import type {Peer} from "../../pipes/peer.js"

/** Whether authentication says that two connections have the same party at the other end. */
export function isSameParty(a: Peer, b: Peer): boolean {
  return a.publicKey === b.publicKey && a.userId === b.userId
}
