import {Dealer} from "../../src/index.js"
import {AS_CLIENT, connected, nextEvent, nextFailure} from "./sockets.js"

/** What the server makes of one client: its Peer, or the error of the failed handshake. */
export async function attempt(server, options = AS_CLIENT as object) {
  const outcome = Promise.race([nextEvent(server, "handshake"), nextFailure(server)])
  connected(Dealer, server, {reconnectInterval: -1, ...options})
  const {peer, error} = await outcome
  return {peer, error}
}
