import {HAS_WEBASSEMBLY} from "./crypto/load.js"
import {HAS_IPC} from "./transports/ipc.js"

/** The libzmq version whose behaviour is matched. */
export const version: string = "4.3.5"

export const capability: Partial<
  Record<"ipc" | "pgm" | "tipc" | "norm" | "curve" | "gssapi" | "draft", boolean>
> = {
  ipc: HAS_IPC,
  pgm: false,
  tipc: false,
  norm: false,
  curve: HAS_WEBASSEMBLY,
  gssapi: false,
  draft: true,
}
