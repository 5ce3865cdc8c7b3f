import type {IncomingMessage} from "node:http"
import type {Socket} from "node:net"
import type {Duplex} from "node:stream"
import type {Endpoints} from "../../connections/endpoint-set.js"
import {checkOptions} from "../../core/options/assign.js"
import {refuseUnknownOptions} from "../../core/options/call-options.js"
import {refuseForNow} from "../../transports/websocket/refusal.js"
import {claim, type Upgrade} from "../../transports/websocket/upgrade.js"

export interface UpgradeOptions {
  /** Becomes `peer.userId`, unless the authenticator gives one. Default: none. */
  userId?: string | undefined
  /** The client's IP address, from `X-Forwarded-For` for instance. By default, the connection's. */
  address?: string | undefined
}

/** There are no `endpoints` if the socket takes no new peers. A throw closes the connection. */
export function handleUpgrade(
  endpoints: Endpoints | undefined,
  request: IncomingMessage,
  stream: Duplex,
  head: Buffer,
  options: UpgradeOptions | undefined,
): void {
  if (!("destroy" in Object(stream))) throw wrongArguments()
  try {
    const upgrade = checkUpgrade(request, stream, head, options)
    if (endpoints) endpoints.handleUpgrade(upgrade)
    else if (claim(stream)) refuseForNow(request, stream, 503)
  } catch (error) {
    if (claim(stream)) stream.destroy()
    throw error
  }
}

function checkUpgrade(
  request: IncomingMessage,
  stream: Duplex,
  head: Buffer,
  options: UpgradeOptions | undefined,
): Upgrade {
  if (!("headers" in Object(request)) || !ArrayBuffer.isView(head)) throw wrongArguments()
  const {userId, address} = checkOptions(options) as UpgradeOptions
  refuseUnknownOptions("handleUpgrade", options)
  for (const [name, value] of Object.entries<unknown>({userId, address}))
    if (value !== undefined && typeof value !== "string")
      throw new TypeError(`${name} must be a string`)
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- Node types it as any Duplex
  return {request, socket: stream as Socket, head, userId, address: address?.trim()}
}

function wrongArguments(): TypeError {
  return new TypeError('handleUpgrade takes the request, socket and head of an "upgrade" event')
}
