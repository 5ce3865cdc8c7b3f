import type {Handshake, HandshakeChannel, Mechanism} from "../zmtp/mechanism.js"

/** No security (RFC 37). A ZAP handler can still admit or deny a peer by its address. */
export class NullMechanism implements Mechanism {
  readonly name = "NULL"
  readonly asServer = false

  constructor(readonly needsVerdict: boolean) {}

  *handshake(channel: HandshakeChannel): Handshake {
    if (this.needsVerdict) yield {authenticate: {mechanism: "NULL"}}
    channel.send("READY", channel.metadata)
    const ifClosed = "the peer hung up before READY: the socket types probably do not pair"
    channel.acceptMetadata(yield {command: "READY", ifClosed})
    return undefined
  }
}
