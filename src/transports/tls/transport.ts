import type {Socket} from "node:net"
import type {TLSSocket} from "node:tls"
import {isError} from "../../util/errors.js"
import {prepareSocket, socketOf} from "../net.js"
import {parseBindAddress, parseConnectAddress, stripAfterPort} from "../tcp/address.js"
import {tcp} from "../tcp/transport.js"
import type {Channel, TlsChannel, Transport} from "../transport.js"
import {checkForServer, checkUsable} from "./option.js"
import {checkClientRenewal, checkServerRenewal} from "./renewal.js"
import {TlsServer} from "./server.js"
import {connectTls, destroyAfterWrites, destroyBeneathTls, verifiedCertificate} from "./socket.js"

/** tls://. It goes over the tcp transport, and so has its options. */
export const tls: Transport = {
  inProcess: false,
  checkClientRenewal,
  watchName: tcp.watchName.bind(tcp),

  listen(address, settings, handler) {
    const {tls: options = {}} = settings
    // So that an error shows our own scheme.
    parseBindAddress(stripAfterPort(address), "tls")
    checkForServer(options, "tls")
    const server = new TlsServer(options)
    const listener = tcp.listen(address, settings, {
      onChannel: channel => {
        handler.onChannel(toTlsChannel(channel, server.accept.bind(server)))
      },
      onError: (error, peerAddress) => {
        handler.onError(error, peerAddress && withScheme(peerAddress))
      },
    })
    return {
      get endpoint() {
        return withScheme(listener.endpoint)
      },
      ready: listener.ready,
      prepareTls(renewed) {
        checkServerRenewal(this.endpoint, server.options, renewed)
        return server.prepare(renewed)
      },
      close: listener.close.bind(listener),
    }
  },

  createDialer(address, settings, asGiven = address) {
    const {host} = parseConnectAddress(stripAfterPort(asGiven), "tls").target
    const dial = tcp.createDialer(address, settings)
    checkUsable(settings.currentTls())
    const handshake: Handshake = (socket, done) => {
      connectTls(socket, host, settings.currentTls(), done)
    }
    return (done, didHandshakeFail) =>
      dial(result => {
        done(isError(result) ? result : toTlsChannel(result, handshake))
      }, didHandshakeFail)
  },
}

type Handshake = (socket: Socket, done: (result: TLSSocket | Error) => void) => void

function toTlsChannel(channel: Channel, handshake: Handshake): TlsChannel {
  const socket = socketOf(channel).on("error", () => undefined)
  const remote = {address: withScheme(channel.address), host: channel.host}
  return {
    ...remote,
    close: destroyBeneathTls.bind(undefined, socket),
    secure(done) {
      handshake(socket, result => {
        if (isError(result)) {
          done(result)
          return
        }
        const close = destroyAfterWrites.bind(undefined, result)
        done({...remote, ...prepareSocket(result), close, certificate: verifiedCertificate(result)})
      })
    },
  }
}

function withScheme(tcpEndpoint: string): string {
  return tcpEndpoint.replace("tcp", "tls")
}
