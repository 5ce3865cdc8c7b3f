/** Finds keys in what the command is given: a certificate, a bare key, or the JSON that keygen prints. */
import {isCertificate, linesOf} from "../keys/text-file.js"
import {parseCertificate, parseKeyValue} from "../keys/zpl.js"
import {decodeLines, looksLikeText} from "../keys/text-encoding.js"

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

/** Undefined unless it is a JSON object with one of keygen's fields. */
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

/** JSON that no longer parses, with a comment or a stray comma, still labels its keys. */
export function keysInBrokenJson(text: string, source: string): StatedKeys | undefined {
  const labelled = (name: string): string | undefined => {
    const matches = text.matchAll(new RegExp(`"${name}"\\s*:\\s*["'“”‘’]?([^"'“”‘’\\s]*)`, "gi"))
    return onlyOne(
      Array.from(matches, ([, key]) => key),
      source,
    )
  }
  const [publicKey, secretKey] = [labelled("publicKey"), labelled("secretKey")]
  return (publicKey ?? secretKey) === undefined ? undefined : {publicKey, secretKey}
}

/** The keys of a certificate, or one bare key, which is taken for the secret. */
export function keysInText(text: string, source: string): StatedKeys {
  const lines = linesOf(source, Buffer.from(text))
  if (isCertificate(lines)) return parseCertificate(source, lines)
  return {
    secretKey: onlyOne(
      lines.map(line => parseKeyValue(line.text, "the key", line)),
      source,
    ),
  }
}

function onlyOne(keys: string[], source: string): string | undefined {
  if (new Set(keys).size > 1) throw new Error(`${source} holds more than one key`)
  return keys.at(0)
}
