import {wipe} from "../util/bytes.js"
import {readShortString, shortString} from "../zmtp/commands.js"
import {ProtocolError} from "../zmtp/errors.js"
import {type Handshake, type HandshakeChannel, type Mechanism, NO_SEAT} from "../zmtp/mechanism.js"

/** A username and password in clear text (RFC 24). */
export class PlainClient implements Mechanism {
  readonly name = "PLAIN"
  readonly asServer = false
  readonly #username: Buffer
  readonly #password: Buffer

  constructor(username: Buffer, password: Buffer) {
    this.#username = username
    this.#password = password
  }

  *handshake(channel: HandshakeChannel): Handshake {
    channel.send("HELLO", shortString(this.#username), shortString(this.#password))
    const welcome = yield {
      command: "WELCOME",
      ifClosed:
        "the peer hung up after HELLO: it may have nothing to check passwords with, or could not check ours",
    }
    if (welcome.length > 0) {
      throw new ProtocolError(
        "ERR_ZMTP_MALFORMED_COMMAND_WELCOME",
        "the peer's WELCOME is too long",
      )
    }
    channel.reserveSeat()
    channel.send("INITIATE", channel.metadata)
    const ifClosed = `the peer hung up after INITIATE: the socket types probably do not pair, or ${NO_SEAT}`
    channel.acceptMetadata(yield {command: "READY", ifClosed})
    return undefined
  }
}

export class PlainServer implements Mechanism {
  readonly name = "PLAIN"
  readonly asServer = true;

  *handshake(channel: HandshakeChannel): Handshake {
    const hello = yield {command: "HELLO", ifClosed: "the peer hung up before HELLO"}
    const username = readShortString(hello, 0)
    const password = username && readShortString(hello, 1 + username.length)
    if (!username || !password || 2 + username.length + password.length !== hello.length) {
      const message = "the peer's HELLO is not a username and a password"
      throw new ProtocolError("ERR_ZMTP_MALFORMED_COMMAND_HELLO", message)
    }
    try {
      yield {authenticate: {mechanism: "PLAIN", username, password}}
    } finally {
      wipe(password)
    }
    channel.send("WELCOME")
    channel.acceptMetadata(
      yield {command: "INITIATE", ifClosed: "the peer hung up before INITIATE"},
    )
    channel.reserveSeat()
    channel.send("READY", channel.metadata)
    return undefined
  }
}
