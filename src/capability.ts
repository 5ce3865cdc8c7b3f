import {HAS_WEBASSEMBLY} from "./crypto/load.js"
import {IS_WINDOWS} from "./platform/node/host.js"
import {SCHEMES} from "./transports/schemes.js"

/** The libzmq version whose behaviour is matched. */
export const version: string = "4.3.5"

/** Which transports and mechanisms work in this runtime. */
export const capability: Partial<
  Record<
    "ipc" | "pgm" | "tipc" | "norm" | "curve" | "gssapi" | "draft" | "tls" | "ws" | "wss" | "udp",
    boolean
  >
> = {
  // Programs ask this to choose a path, and Windows has only named pipes.
  ipc: SCHEMES.has("ipc") && !IS_WINDOWS,
  pgm: false,
  tipc: false,
  norm: false,
  curve: HAS_WEBASSEMBLY,
  gssapi: false,
  draft: SCHEMES.has("udp"),
  tls: SCHEMES.has("tls"),
  ws: true,
  wss: true,
  udp: SCHEMES.has("udp"),
}
