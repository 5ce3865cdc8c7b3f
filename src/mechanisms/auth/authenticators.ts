import {isUint8Array} from "node:util/types"
import {type Key, parseKey} from "../../keys/key.js"
import {z85} from "../../keys/z85.js"
import {printable, strictText} from "../../util/bytes.js"
import {asError} from "../../util/errors.js"
import {Denial} from "../../zmtp/errors.js"
import type {Property} from "../../zmtp/metadata.js"
import {isListed} from "./allowlist.js"

/** Only `true` and `{userId}` admit. */
export type Verdict = boolean | {userId: string} | null | undefined

export type CurveAuthenticator =
  Iterable<Key> | ((publicKey: string, from: {address: string}) => Verdict | Promise<Verdict>)

export type PlainAuthenticator = (
  username: string,
  password: string,
  from: {address: string},
) => Verdict | Promise<Verdict>

/** What an authenticator or a ZAP handler says about a peer that it lets in. */
export interface Admission {
  readonly userId?: string
  readonly properties?: readonly Property[]
}

export function checkCurveAuthenticator(value: unknown): CurveAuthenticator {
  if (typeof value === "function") return value as CurveAuthenticator
  if (typeof value !== "object" || !value || !(Symbol.iterator in value) || isUint8Array(value)) {
    throw new TypeError("curveAuthenticator must be a function or a collection of public keys")
  }
  if ("next" in value) {
    throw new TypeError(
      "curveAuthenticator cannot be an iterator, which would not follow its collection: give it a Set, or a function such as key => users.has(key)",
    )
  }
  const allowlist = value as Iterable<Key>
  let position = 0
  for (const key of allowlist) parseKey(key, `Entry ${++position} of curveAuthenticator`)
  return allowlist
}

export function checkPlainAuthenticator(value: unknown): PlainAuthenticator {
  if (typeof value !== "function") throw new TypeError("plainAuthenticator must be a function")
  return value as PlainAuthenticator
}

/** Rejects with a {@link Denial} unless the key is admitted. */
export function authenticateKey(
  authenticator: CurveAuthenticator,
  publicKey: Buffer,
  address: string,
  now: number,
): Promise<Admission> {
  const text = z85.encode(publicKey)
  return runAuthenticator("curveAuthenticator", `the key ${text}`, () =>
    typeof authenticator === "function"
      ? authenticator(text, {address})
      : isListed(authenticator, publicKey, now),
  )
}

/** Rejects with a {@link Denial} unless the user is admitted. */
export async function authenticatePassword(
  authenticator: PlainAuthenticator,
  username: Buffer,
  password: Buffer,
  address: string,
): Promise<Admission> {
  const who = `the user "${printable(username.toString())}"`
  const [name, secret] = [strictText(username), strictText(password)]
  if (name === undefined || secret === undefined) {
    throw new Denial(400, `${who} was denied: the name or the password is not valid UTF-8`)
  }
  return runAuthenticator("plainAuthenticator", who, () => authenticator(name, secret, {address}))
}

async function runAuthenticator(
  option: string,
  who: string,
  callAuthenticator: () => unknown,
): Promise<Admission> {
  let verdict: unknown
  try {
    verdict = await callAuthenticator()
    if (verdict === true) return {}
    const userId = (verdict as {userId?: unknown} | null | undefined)?.userId
    if (typeof userId === "string") return {userId}
  } catch (cause) {
    throw new Denial(500, `${option} failed on ${who}: ${asError(cause).message}`, {cause})
  }
  const detail = verdict ? ": its answer was neither true nor {userId: string}" : ""
  throw new Denial(400, `${option} denied ${who}${detail}`)
}
