import type {Transport} from "../../transport.js"
import {parseWebSocketAddress, urlOf} from "../url.js"
import {errnoError} from "../../../util/errors.js"
import {dialFromPage} from "./dial.js"

/** A page can only connect, and only to a WebSocket. */
function webSocketClient(scheme: "ws" | "wss"): Transport {
  return {
    inProcess: false,
    listen() {
      throw errnoError("ENOTSUP", "a browser cannot bind a network endpoint")
    },
    createDialer(address, settings) {
      if (settings.socksProxy ?? settings.tls) {
        throw errnoError("ENOTSUP", "a browser has its own settings in place of socksProxy and tls")
      }
      const url = urlOf(scheme, parseWebSocketAddress(address, scheme === "wss"))
      return done => dialFromPage(url, settings, done)
    },
  }
}

export const SCHEMES = new Map([
  ["ws", webSocketClient("ws")],
  ["wss", webSocketClient("wss")],
])
