import {promises as fs} from "node:fs"
import {join} from "node:path"
import {wipe} from "../util/bytes.js"
import {invalid} from "../util/errors.js"
import {warnOfIgnoredFiles, warnOfIgnoredKeys} from "./ignored.js"
import {curvePublicKey, type Key, parseKey} from "./key.js"
import {readKeyFile} from "./key-file.js"
import {badLine, isCertificate} from "./text-file.js"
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
export async function loadCertificate(path: string): Promise<Certificate> {
  const loaded = await loadCertificateOrKey(path)
  if (typeof loaded !== "string") return loaded
  throw invalid(
    `${path} is not a certificate: it holds a bare key, which could be secret or public. ` +
      "Pass the file's contents to the option, such as curveSecretKey: await readFile(path)",
  )
}

/** A bare key comes as Z85 text. Only the caller can know whether it is secret or public. */
export async function loadCertificateOrKey(path: string): Promise<Certificate | string> {
  const {lines, emptyReason} = await readKeyFile(path)
  if (isCertificate(lines)) return parseCertificate(path, lines)
  if (lines.length === 0) throw invalid(emptyReason ?? `${path}: there is no key in the file`)
  const key = parseKeyValue(lines[0].text, "the key", lines[0])
  if (lines.length > 1)
    throw badLine(lines[1], "only one key was expected; a file of several is an allowlist")
  return key
}

/** For a file that the user has given as a public key, so a bare key is taken for one. */
export async function loadPublicKey(path: string): Promise<string> {
  const loaded = await loadCertificateOrKey(path)
  return typeof loaded === "string" ? loaded : loaded.publicKey
}

/** The public keys in a folder's `*.key` files, or in a file: a certificate, or a key per line. */
export async function loadAllowlist(path: string): Promise<Set<string>> {
  const isFolder = (await fs.stat(path)).isDirectory()
  return new Set(await (isFolder ? keysInFolder(path) : keysInFile(path)))
}

async function keysInFolder(folder: string): Promise<string[]> {
  // Hidden files are editors' locks and macOS's resource forks. pyzmq skips them too.
  const names = (await fs.readdir(folder)).filter(name => !name.startsWith(".")).sort()
  const keys: string[] = []
  const others: string[] = []
  for (const name of names) {
    if (/\.key$/i.test(name)) keys.push(await loadPublicKey(join(folder, name)))
    else others.push(name)
  }
  await warnOfIgnoredFiles(folder, others, loadCertificateOrKey)
  return keys
}

async function keysInFile(path: string): Promise<string[]> {
  const {lines, emptyReason} = await readKeyFile(path)
  if (emptyReason !== undefined) warnOfIgnoredKeys(path, emptyReason)
  if (isCertificate(lines)) return [parseCertificate(path, lines).publicKey]
  return lines.map(line => parseKeyValue(line.text, "the key", line))
}
