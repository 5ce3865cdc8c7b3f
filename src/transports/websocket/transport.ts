import type {Server} from "node:http"
import type {TlsOptions} from "node:tls"
import {errnoError} from "../../util/errors.js"
import {tcp} from "../tcp.js"
import type {Transport, TransportSettings} from "../transport.js"
import {ClientUpgrade} from "./client.js"
import {ProgramServer} from "./program-server.js"
import {loadWs} from "./ws-package.js"
import {WebSocketPort} from "./port.js"
import {Route} from "./route.js"
import {parseWebSocketAddress, urlOf} from "./url.js"

/** ws:// or wss://, in Node. Both go over the tcp transport, and so have its options. */
export function webSocket(scheme: "ws" | "wss"): Transport {
  const isSecure = scheme === "wss"
  return {
    inProcess: false,

    listen(address, settings, handler) {
      const {hostAndPort, path: given, query} = parseWebSocketAddress(address, isSecure)
      // Normalise the path to the form that a client will request.
      const path = new URL(`ws://host${given}`).pathname
      // Refused, or a program might rely on the query as a secret that clients have to know.
      if (query) throw errnoError("EINVAL", "only the path is matched, so a bind takes no query")
      const route = new Route(scheme, settings, handler)
      const listener = settings.server
        ? programServer(settings.server as Server, isSecure)
        : WebSocketPort.at(hostAndPort, isSecure ? serverTls(settings) : undefined, settings)
      const close = listener.paths.add(path, route)
      return {
        get endpoint() {
          return `${scheme}://${listener.hostAndPort ?? hostAndPort}${path}`
        },
        ready: listener instanceof WebSocketPort ? listener.ready : loadWs().then(() => undefined),
        close,
      }
    },

    route(address, settings) {
      const parsed = parseWebSocketAddress(address, isSecure)
      const dial = tcp.route(parsed.hostAndPort, settings)
      const url = urlOf(scheme, parsed)
      return (done, didHandshakeFail) =>
        dial(result => {
          if (!("stream" in result)) done(result)
          else {
            const {stream, kernel} = new ClientUpgrade(result, url, settings, dial)
            done({
              stream,
              kernel,
              host: result.host,
              address: result.address.replace("tcp", scheme),
            })
          }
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

function serverTls({tls = {}}: TransportSettings): object {
  const {key, cert, pfx, SNICallback} = tls as TlsOptions
  if ((key && cert) || pfx || SNICallback) return tls
  throw errnoError("EINVAL", "binding wss:// needs a key and a cert in the tls option")
}
