import {publicKeyOf} from "../../crypto/keys.js"
import {joinSecret, wipe} from "../../util/bytes.js"

export class ServerKey {
  readonly secretKey: Buffer
  #publicKey: Buffer | undefined

  constructor(secretKey: Uint8Array) {
    this.secretKey = joinSecret(secretKey)
  }

  /** Derived at the first handshake, because a browser needs libsodium for it. */
  get publicKey(): Buffer {
    return (this.#publicKey ??= publicKeyOf(this.secretKey))
  }
}

/** The long-term keys under which a server answers. It keeps copies of its own. */
export class ServerKeys {
  all: readonly ServerKey[] = []

  constructor(secretKeys: readonly Uint8Array[]) {
    this.replace(secretKeys)
  }

  has(publicKey: Buffer): boolean {
    return this.all.some(key => key.publicKey.equals(publicKey))
  }

  /** Wipes the earlier ones. */
  replace(secretKeys: readonly Uint8Array[]): void {
    for (const {secretKey} of this.all) wipe(secretKey)
    this.all = secretKeys.map(key => new ServerKey(key))
  }
}
