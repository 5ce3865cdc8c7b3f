import type {DatagramTransport} from "./udp/datagram.js"
import {ipc} from "./ipc/transport.js"
import {tcp} from "./tcp/transport.js"
import {tls} from "./tls/transport.js"
import type {Transport} from "./transport.js"
import {udp} from "./udp/transport.js"
import {webSocket} from "./websocket/transport.js"

/** The transports that this host has, besides inproc. A page has those of `websocket/page/schemes.ts`. */
export const SCHEMES = new Map<string, Transport | DatagramTransport>([
  ["tcp", tcp],
  ["tls", tls],
  ["ipc", ipc],
  ["ws", webSocket("ws")],
  ["wss", webSocket("wss")],
  ["udp", udp],
])
