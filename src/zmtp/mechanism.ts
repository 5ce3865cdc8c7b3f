import type {HandshakeFailureReason} from "./errors.js"

export type MechanismName = "NULL" | "PLAIN" | "CURVE"

/** A security mechanism, in one role. One instance serves every connection of an endpoint. */
export interface Mechanism {
  readonly name: MechanismName
  readonly asServer: boolean
  /** Starts loading what a handshake needs. Returns undefined once that is loaded. */
  loading?(): Promise<void> | undefined
  /** Wipes the secrets that it has made for itself. */
  wipe?(): void

  /**
   * One connection's handshake, as a generator. It yields whenever it has to wait, and ends by
   * returning or by throwing a ProtocolError. If the connection closes first, its `finally` blocks
   * run.
   */
  handshake(channel: HandshakeChannel): Handshake
}

/** Returns the cipher for the frames that follow, if they are encrypted. */
export type Handshake = Generator<Wait, FrameCipher | undefined, Buffer>

export type Wait = CommandWait | AuthenticationWait

/** Resumes with the data of the named command. Any other command fails the handshake. */
interface CommandWait {
  readonly command: string
  /** The error message, with the likely cause, if the peer closes the connection instead. */
  readonly ifClosed: string
  reasonIfClosed?: HandshakeFailureReason
}

/** Resumes only if the peer is admitted. */
interface AuthenticationWait {
  readonly authenticate: Credentials
}

export type Credentials =
  | {readonly mechanism: "NULL"}
  | {readonly mechanism: "PLAIN"; readonly username: Buffer; readonly password: Buffer}
  | {readonly mechanism: "CURVE"; readonly publicKey: Buffer}

/** For `ifClosed`: a peer that has no seat for us only hangs up, since libzmq never retries an ERROR. */
export const NO_SEAT = "another peer has our routing id or our place as its Pair"

export interface HandshakeChannel {
  /** Our own metadata, encoded. */
  readonly metadata: Buffer
  /** Under NULL: our READY answers the peer's, because we have to know who it is before it may send. */
  readonly answersReady: boolean
  send(command: string, ...data: Uint8Array[]): void
  /** Call before the command that frees the peer to send messages. Throws if it has no place here. */
  reserveSeat(): void
  /** Takes the peer's metadata, the key it has proven and the one it called. Throws if we cannot pair with it. */
  acceptMetadata(metadata: Buffer, publicKey?: Buffer, serverKey?: Buffer): void
}

/** Encrypts whole frames. Flags are the MORE and COMMAND bits of an unencrypted frame. */
export interface FrameCipher {
  /** How much longer than its text a sealed frame's body is. The text comes last. */
  readonly overhead: number
  /** Writes a body of `overhead + text.length` bytes to `bytes`, from `start`. */
  seal(flags: number, text: Uint8Array, bytes: Uint8Array, start: number): void
  /**
   * Opens the body `bytes[start, end)`, which it may overwrite. Lends a byte of flags and then the text,
   * until any cipher's next call. After a throw, the connection has to close.
   */
  open(bytes: Uint8Array, start: number, end: number): Uint8Array
  wipe(): void
}
