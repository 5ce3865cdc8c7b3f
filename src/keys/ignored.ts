/**
 * Warns of keys that an allowlist skips, such as CZMQ's, which it saves as NAME and NAME_secret.
 * They are never admitted: renaming a file is how people revoke a key.
 */
import {warn} from "../platform/warnings.js"
import {promises as fs} from "node:fs"
import {basename, join} from "node:path"
import type {Certificate} from "./zpl.js"

type Load = (path: string) => Promise<Certificate | string>

/** Secret certificates, and names which show that the key was disabled on purpose. */
const LEFT_OUT_ON_PURPOSE = /_secret$|\.key(?![a-z])|[._-](revoked|disabled|old|bak)$|~$/i
/** Only its name can mark a bare key as secret. Renamed as advised, it would be listed as public. */
const NAMED_AS_SECRET = /(?<![a-z])(secret|private)(?![a-z])/i
const MAX_CERTIFICATE_SIZE = 64 * 1024
const MAX_NAMES = 10

/** The last warning for each path, so that reloading a list on a timer does not repeat it. */
const lastWarnings = new Map<string, string>()

/** `names` are the files in `folder` that were not loaded. */
export async function warnOfIgnoredFiles(
  folder: string,
  names: string[],
  load: Load,
): Promise<void> {
  const ignored: string[] = []
  for (const name of names) {
    if (LEFT_OUT_ON_PURPOSE.test(name)) continue
    if (await holdsPublicKey(join(folder, name), load)) ignored.push(name)
  }
  if (ignored.length === 0) {
    lastWarnings.delete(folder)
    return
  }
  const message = advice(folder, ignored)
  if (lastWarnings.get(folder) !== message) warn("PUREZMQ_KEYS_IGNORED", message)
  lastWarnings.set(folder, message)
}

/** The file is not part of the allowlist, so nothing about it may fail or block the load. */
async function holdsPublicKey(path: string, load: Load): Promise<boolean> {
  try {
    const stats = await fs.stat(path)
    if (!stats.isFile() || stats.size > MAX_CERTIFICATE_SIZE) return false
    const loaded = await load(path)
    if (typeof loaded === "string") return !NAMED_AS_SECRET.test(basename(path))
    return loaded.secretKey === undefined
  } catch {
    return false
  }
}

function advice(folder: string, names: string[]): string {
  const quote = (name: string): string => JSON.stringify(name)
  const rest = names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : ""
  return (
    `${folder}: only files named *.key are loaded, so the keys in these are not admitted: ` +
    `${names.slice(0, MAX_NAMES).map(quote).join(", ")}${rest}. ` +
    `To admit one, add .key to its name: rename ${quote(names[0])} to ${quote(`${names[0]}.key`)}. ` +
    "If it is revoked, add .revoked or move it out of the folder."
  )
}
