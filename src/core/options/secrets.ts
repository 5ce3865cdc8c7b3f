/** The options whose values are wiped when they are no longer needed. */
import {joinSecret, wipe} from "../../util/bytes.js"
import type {OptionName, Options} from "./table.js"

const SECRETS = ["curveSecretKey", "curveSecretKeys", "plainPassword"] as const

type Secrets = Pick<Options, (typeof SECRETS)[number]>

/** Wipes them all or, given the name of any option, that one if it is a secret. */
export function wipeSecrets(options: Secrets, only?: OptionName): void {
  for (const name of SECRETS) if ((only ?? name) === name) wipe(...[options[name]].flat())
}

/** The secrets, and the options that go with them. */
export function copyOfCredentials(options: Options): Partial<Options> {
  const {curveServer, curveServerKey, curvePublicKey, plainServer, plainUsername} = options
  const {curveSecretKey, curveSecretKeys, plainPassword} = options
  return {
    ...{curveServer, curveServerKey, curvePublicKey, plainServer, plainUsername},
    curveSecretKey: curveSecretKey && joinSecret(curveSecretKey),
    curveSecretKeys: curveSecretKeys?.map(key => joinSecret(key)),
    plainPassword: plainPassword && joinSecret(plainPassword),
  }
}
