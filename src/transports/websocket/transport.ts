import type {Server} from "node:http"
import {errnoError} from "../../util/errors.js"
import {refuseCredentials} from "../tcp/address.js"
import {tcp} from "../tcp/transport.js"
import {checkUsable} from "../tls/option.js"
import {checkClientRenewal} from "../tls/renewal.js"
import type {Transport} from "../transport.js"
import {ClientUpgrade} from "./client.js"
import {PortListener} from "./port-listener.js"
import {ProgramServer} from "./program-server.js"
import {UpgradeHandler} from "./upgrade-handler.js"
import {parseWebSocketAddress, urlOf} from "./url.js"
import {loadWs} from "./ws-package.js"

/** ws:// or wss://, in Node. Both go over the tcp transport, and so have its options. */
export function webSocket(scheme: "ws" | "wss"): Transport {
  const isSecure = scheme === "wss"
  return {
    inProcess: false,
    ...(isSecure && {checkClientRenewal}),

    listen(address, settings, handler) {
      refuseCredentials(address)
      const {hostAndPort, path: given, query} = parseWebSocketAddress(address, isSecure)
      // Normalise the path to the form that a client will request.
      const path = new URL(`ws://host${given}`).pathname
      // Refused, or a program might rely on the query as a secret that clients have to know.
      if (query) throw errnoError("EINVAL", "only the path is matched, so a bind takes no query")
      const upgrades = new UpgradeHandler(settings, handler)
      if (!settings.server) return new PortListener(scheme, hostAndPort, path, upgrades)
      const server = programServer(settings.server as Server, isSecure)
      return {
        get endpoint() {
          return `${scheme}://${server.hostAndPort ?? hostAndPort}${path}`
        },
        close: server.paths.add(path, upgrades),
        ready: loadWs().then(() => undefined),
      }
    },

    createDialer(address, settings) {
      refuseCredentials(address)
      const parsed = parseWebSocketAddress(address, isSecure)
      const dial = tcp.createDialer(parsed.hostAndPort, settings)
      const url = urlOf(scheme, parsed)
      if (isSecure) checkUsable(settings.currentTls())
      return (done, didHandshakeFail) =>
        dial(result => {
          done("stream" in result ? new ClientUpgrade(result, url, settings, dial) : result)
        }, didHandshakeFail)
    },
  }
}

function programServer(server: Server, isSecure: boolean): ProgramServer {
  const host = ProgramServer.of(server)
  // Refused, or a program that wrote wss:// would silently run unencrypted.
  if (isSecure && !host.isSecure) throw errnoError("EINVAL", "wss:// needs an https.Server")
  if (!isSecure && host.isSecure) throw errnoError("EINVAL", "an https.Server needs wss://")
  return host
}
