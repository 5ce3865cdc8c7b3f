/**
 * Finds keys in bytes that `loadCertificate` cannot read: a stream, which has no path or can be
 * read only once, and the JSON that keygen prints.
 */
import {decodeLines, looksLikeText} from "../util/typed-text.js"

export interface StatedKeys {
  publicKey?: string
  secretKey?: string
  /** `keygen NAME --json` says where the secret is, instead of printing it. */
  secretFile?: string
}

/** Without a byte-order mark or a C string's NUL. */
export function decodeText(bytes: Buffer): string {
  return decodeLines(bytes).join("\n").replace(/\0$/, "")
}

export function isRawKey(bytes: Buffer): boolean {
  return bytes.length === 32 && !looksLikeText(bytes)
}

/** Nothing unless it is a JSON object with one of keygen's fields. */
export function keysInJson(text: string): StatedKeys | undefined {
  let fields: Partial<Record<string, unknown>>
  try {
    fields = Object(JSON.parse(text)) as typeof fields
  } catch {
    // The parser's message quotes its input, which may be a secret.
    return undefined
  }
  const found = ["publicKey", "secretKey", "secretFile"]
    .map(name => [name, fields[name]])
    .filter(([, value]) => typeof value === "string")
  return found.length > 0 ? (Object.fromEntries(found) as StatedKeys) : undefined
}

/** The keys of a certificate, or one bare key, which is taken for the secret. */
export function keysInLines(text: string, source: string): StatedKeys {
  const lines = text
    .split(/[\r\n]/)
    .map(line => line.trim())
    .filter(line => line !== "" && !line.startsWith("#"))
  const outsideMetadata = lines
    .join("\n")
    .replace(/^metadata(\s+#.*)?$[^]*?(^curve\b|(?![^]))/gim, "")
  const only = (values: string[]): string | undefined => {
    const keys = [...new Set(values.map(unquote))]
    if (keys.length > 1) throw new Error(`${source} holds more than one key`)
    return keys.at(0)
  }
  const labelled = (kind: string): string | undefined => {
    const label = new RegExp(`(?:^${kind}-key\\s*=|"${kind}Key"\\s*:)(.*)`, "gim")
    return only([...outsideMetadata.matchAll(label)].map(([, value]) => value.trim()))
  }
  const [publicKey, secretKey] = [labelled("public"), labelled("secret")]
  return (publicKey ?? secretKey) === undefined ? {secretKey: only(lines)} : {publicKey, secretKey}
}

/** `#` is a Z85 letter, so after an unquoted key a comment starts with a blank. */
function unquote(value: string): string {
  return /^["'“”‘’]([^"'“”‘’]*)/.exec(value)?.[1] ?? value.replace(/\s+#.*/, "")
}
