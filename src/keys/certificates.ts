import {promises as fs} from "node:fs"
import {join} from "node:path"
import {strictText, wipe} from "../util/bytes.js"
import {type ErrnoError, invalid} from "../util/errors.js"
import {warnOfIgnoredFiles} from "./ignored.js"
import {curvePublicKey, isKey, type Key, parseKey} from "./key.js"
import {badLine, isCertificate, linesOf, unquoteKey, UNREADABLE} from "./text-file.js"
import {z85} from "./z85.js"
import {type Certificate, formatCertificate, parseCertificate, parseKeyValue} from "./zpl.js"

const SECRET_MODE = 0o600
const PUBLIC_MODE = 0o644

/**
 * Writes `basePath.key` and `basePath.key_secret`, as pyzmq does. It overwrites neither, and
 * leaves neither if it fails.
 */
export async function saveCertificate(
  basePath: string,
  keyPair: {publicKey: Key; secretKey: Key},
  metadata: Record<string, string> = {},
): Promise<void> {
  if (typeof basePath !== "string" || basePath === "")
    throw new TypeError("The path must be a string")
  const secret = parseKey(keyPair.secretKey, "secretKey")
  const secretKey = z85.encode(secret)
  wipe(secret)
  const publicKey = curvePublicKey(secretKey)
  if (z85.encode(parseKey(keyPair.publicKey, "publicKey")) !== publicKey) {
    throw invalid("publicKey is not the public key of secretKey")
  }
  if (Object.values(metadata).some(value => value === secretKey || value === keyPair.secretKey))
    throw invalid("the metadata holds the secret key, and would go into the public certificate too")
  const files = [
    {
      path: `${basePath}.key_secret`,
      mode: SECRET_MODE,
      text: formatCertificate({publicKey, secretKey, metadata}),
    },
    {path: `${basePath}.key`, mode: PUBLIC_MODE, text: formatCertificate({publicKey, metadata})},
  ]

  const created: string[] = []
  try {
    for (const {path, mode, text} of files) {
      // "x" also refuses to follow a symbolic link that someone has put there.
      const file = await fs.open(path, "wx", mode)
      created.push(path)
      try {
        await file.writeFile(text)
        await file.sync()
      } finally {
        await file.close()
      }
    }
  } catch (error) {
    await Promise.allSettled(created.map(path => fs.rm(path)))
    throw error
  }
}

/**
 * Reads a certificate, public or secret. A file with a bare key is refused with `EINVAL`, since the
 * key may be a secret: pass that file's contents to the option.
 */
export function loadCertificate(path: string): Promise<Certificate> {
  return readKeyFile(path, certificateIn)
}

function certificateIn(path: string, bytes: Buffer): Certificate {
  const loaded = certificateOrKeyIn(path, bytes)
  if (typeof loaded === "string") {
    throw invalid(
      `${path} is not a certificate: it holds a bare key, which could be secret or public. ` +
        "Pass the file's contents to the option, such as curveSecretKey: await readFile(path)",
    )
  }
  // Keys are ASCII, so a legacy code page can spoil only the metadata.
  if (JSON.stringify(loaded.metadata).includes(UNREADABLE) && strictText(bytes) === undefined)
    throw invalid(`${path}: its metadata is not UTF-8 text: save the file as UTF-8`)
  return loaded
}

/** A bare key comes as Z85 text. Only the caller can know whether it is secret or public. */
export function certificateOrKeyIn(path: string, bytes: Buffer): Certificate | string {
  const lines = linesOf(path, bytes)
  if (isCertificate(lines)) return parseCertificate(path, lines)
  if (lines.length === 0) throw invalid(`${path}: there is no key in the file`)
  const key = parseKeyValue(lines[0].text, "the key", lines[0])
  if (lines.length > 1)
    throw badLine(lines[1], "only one key was expected; a file of several is an allowlist")
  return key
}

/** Reads the file once, so it may be a pipe, and wipes its bytes after `parse`. */
export async function readKeyFile<T>(
  path: string,
  parse: (path: string, bytes: Buffer) => T,
): Promise<T> {
  const bytes = await fs.readFile(path).catch((error: unknown) => {
    // Alone among Node's errors here, this one does not name the path.
    const isFolder = (error as ErrnoError).code === "EISDIR"
    throw isFolder ? invalid(`${path} is a folder, not a key file`) : error
  })
  try {
    return parse(path, bytes)
  } finally {
    wipe(bytes)
  }
}

/** The public keys in a folder's `*.key` files, or in a file: a certificate, or a key per line. */
export async function loadAllowlist(path: string): Promise<Set<string>> {
  const isFolder = (await fs.stat(path)).isDirectory()
  return new Set(await (isFolder ? keysInFolder(path) : readKeyFile(path, keysInList)))
}

async function keysInFolder(folder: string): Promise<string[]> {
  // Hidden files are editors' locks and macOS's resource forks. pyzmq skips them too.
  const names = (await fs.readdir(folder)).filter(name => !name.startsWith(".")).sort()
  const keys: string[] = []
  const others: string[] = []
  for (const name of names) {
    if (/\.key$/i.test(name)) {
      const loaded = await readKeyFile(join(folder, name), certificateOrKeyIn)
      keys.push(typeof loaded === "string" ? loaded : loaded.publicKey)
    } else {
      others.push(name)
    }
  }
  await warnOfIgnoredFiles(folder, others, path => readKeyFile(path, certificateOrKeyIn))
  return keys
}

function keysInList(path: string, bytes: Buffer): string[] {
  const lines = linesOf(path, bytes)
  if (!isCertificate(lines)) return lines.map(line => parseKeyValue(line.text, "the key", line))
  // A rule of 40 dashes is valid Z85 too.
  const bare = lines.find(({text}) => /\w/.test(text) && isKey(unquoteKey(text)))
  if (bare) throw badLine(bare, "a list of keys cannot also hold a certificate")
  return [parseCertificate(path, lines).publicKey]
}
