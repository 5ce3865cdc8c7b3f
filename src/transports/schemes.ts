import type {DatagramTransport} from "./datagram.js"
import {ipc} from "./ipc.js"
import {tcp} from "./tcp.js"
import type {Transport} from "./transport.js"
import {udp} from "./udp.js"
import {webSocket} from "./websocket/transport.js"

/** The transports that this host has, besides inproc. `browser/` has another version of this file. */
export const SCHEMES = new Map<string, Transport | DatagramTransport>([
  ["tcp", tcp],
  ["ipc", ipc],
  ["ws", webSocket("ws")],
  ["wss", webSocket("wss")],
  ["udp", udp],
])
