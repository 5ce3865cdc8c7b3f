import {type Handshake, type HandshakeChannel, type Mechanism, NO_SEAT} from "../zmtp/mechanism.js"

/** No security (RFC 37). A ZAP handler can still admit or deny a peer by its address. */
export class NullMechanism implements Mechanism {
  readonly name = "NULL"
  readonly asServer = false

  constructor(readonly needsVerdict: boolean) {}

  *handshake(channel: HandshakeChannel): Handshake {
    if (this.needsVerdict) yield {authenticate: {mechanism: "NULL"}}
    const ready = {
      command: "READY",
      ifClosed: `the peer hung up before READY: the socket types probably do not pair, or ${NO_SEAT}`,
    }
    if (channel.answersReady) channel.acceptMetadata(yield ready)
    channel.reserveSeat()
    channel.send("READY", channel.metadata)
    if (!channel.answersReady) channel.acceptMetadata(yield ready)
    return undefined
  }
}
