/** The part of ZPL (RFC 4) that certificates use, read as leniently as people and pyzmq write it. */
import {distance} from "fastest-levenshtein"
import {wipe} from "../util/bytes.js"
import {asError, invalid} from "../util/errors.js"
import {curvePublicKey, parseKey} from "./key.js"
import {badLine, type Line, unquoteKey, UNREADABLE} from "./text-file.js"
import {z85} from "./z85.js"

/** What a certificate file holds. */
export interface Certificate {
  /** In Z85. */
  publicKey: string
  /** In Z85. A public certificate has none. */
  secretKey?: string
  /** The file's names and values, which nobody has signed. */
  metadata: Record<string, string>
}

const KEY_NAME = /^(public|secret)-key/i
const KEY_NAMES = ["public-key", "secret-key"]
const PROPERTY_NAME = /^[A-Za-z0-9$_@.&+/-]+$/

export function parseCertificate(path: string, lines: Line[]): Certificate {
  const metadata: Array<[string, string]> = []
  const keys = new Map<string, {key: string; line: Line}>()
  let section = "curve"

  for (const line of lines) {
    const {name, value} = splitProperty(line.text)
    const lowerName = name.toLowerCase()
    if (value === undefined && isSectionName(lowerName, line)) {
      section = lowerName
    } else if (section === "metadata") {
      if (value !== undefined || line.indented) metadata.push([name, parseValue(value ?? "")])
    } else if (section === "curve" && isMeantAsKey(lowerName)) {
      if (!KEY_NAMES.includes(lowerName))
        throw badLine(line, 'expected public-key = "…" or secret-key = "…"')
      const key = parseKeyValue(value ?? "", lowerName, line)
      if ((keys.get(lowerName)?.key ?? key) !== key)
        throw badLine(line, `a second, different ${lowerName}`)
      keys.set(lowerName, {key, line})
    }
  }

  const [stated, secret] = [keys.get("public-key"), keys.get("secret-key")]
  const publicKey = secret ? curvePublicKey(secret.key) : stated?.key
  if (publicKey === undefined) throw invalid(`${path}: there is no public-key in a curve section`)
  if (stated && stated.key !== publicKey) {
    throw badLine(
      stated.line,
      "public-key is not the public key of secret-key: the two do not belong together",
    )
  }
  return {publicKey, ...(secret && {secretKey: secret.key}), metadata: Object.fromEntries(metadata)}
}

function splitProperty(text: string): {name: string; value?: string} {
  const end = text.search(/[=#]/)
  if (end < 0) return {name: text}
  const name = text.slice(0, end).trim()
  return text[end] === "=" ? {name, value: text.slice(end + 1).trim()} : {name}
}

/** Other properties and stray lines are skipped, as pyzmq skips them. A misspelt key is not. */
function isMeantAsKey(name: string): boolean {
  if (KEY_NAME.test(name) || name.includes(UNREADABLE)) return true
  return [...KEY_NAMES, "private-key"].some(keyName => distance(name, keyName) <= 2)
}

/** `curve` and `metadata` are accepted at any indentation, which pasting often changes. */
function isSectionName(name: string, line: Line): boolean {
  if (name === "curve" || name === "metadata") return true
  return !line.indented && /^[a-z][\w-]{0,30}$/.test(name) && !KEY_NAME.test(name)
}

/** Returns Z85. */
export function parseKeyValue(value: string, name: string, line: Line): string {
  try {
    const bytes = parseKey(unquoteKey(value), name)
    const text = z85.encode(bytes)
    wipe(bytes)
    return text
  } catch (error) {
    throw badLine(line, asError(error).message)
  }
}

/** pyzmq writes values unquoted whatever they hold, so the `#` of `Team #1` starts no comment. */
function parseValue(value: string): string {
  const quoted = /^(["'])(.*?)\1\s*(?:#.*)?$/s.exec(value)
  return quoted ? quoted[2] : value.replace(/((^|\s)#(\s|$)|(\t|\s\s)#).*/s, "").trimEnd()
}

export function formatCertificate({publicKey, secretKey, metadata}: Certificate): string {
  const lines = [
    secretKey === undefined
      ? "# A ZeroMQ CURVE public certificate. It may be shared."
      : "# A ZeroMQ CURVE secret certificate. Keep it from everyone else.",
    "",
    "metadata",
    ...Object.entries(metadata).map(([name, value]) => `    ${formatProperty(name, value)}`),
    "curve",
    `    public-key = "${publicKey}"`,
    ...(secretKey === undefined ? [] : [`    secret-key = "${secretKey}"`]),
  ]
  return `${lines.join("\n")}\n`
}

/** ZPL has no escapes, so a name or value that it cannot represent is refused. */
function formatProperty(name: string, value: unknown): string {
  // pyzmq takes any line that starts with one of the two names for the key itself.
  if (!PROPERTY_NAME.test(name) || KEY_NAME.test(name)) {
    throw invalid(`${JSON.stringify(name)} cannot be the name of a certificate's metadata`)
  }
  if (typeof value !== "string") throw new TypeError(`The metadata "${name}" must be a string`)
  if (/[\p{Cs}\p{Zl}\p{Zp}]|(?!\t)\p{Cc}/u.test(value)) {
    throw invalid(`The metadata "${name}" has a line break or a control character`)
  }
  const quote = ['"', "'"].find(character => !value.includes(character))
  if (quote !== undefined) return `${name} = ${quote}${value}${quote}`
  if (!value.includes("#") && parseValue(value.trim()) === value) return `${name} = ${value}`
  throw invalid(`The metadata "${name}" has both kinds of quote, in a way that ZPL cannot spell`)
}
