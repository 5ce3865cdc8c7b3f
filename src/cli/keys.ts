import {promises as fs} from "node:fs"
import {dirname, sep} from "node:path"
import {buffer as readAll} from "node:stream/consumers"
import {parseArgs} from "node:util"
import {curveKeyPair, curvePublicKey, saveCertificate} from "../index.js"
import {atMostOne, type Command} from "./arguments.js"
import {codeOf, describe, EXIT, Failure, usageError} from "./exit.js"
import {print} from "./output.js"
import {keysIn, secretFromEnvironment, secretFromFile, secretOf} from "./secrets.js"

export const keygen: Command = {
  help: `Usage: purezmq keygen [NAME] [options]

Makes a CURVE key pair. With a NAME, writes NAME.key and NAME.key_secret, overwriting neither,
and makes their folder if it is missing. Without, prints both keys.

  --meta NAME=VALUE  add metadata to the certificates (repeatable)
  --json             print JSON`,

  async run(args) {
    const options = {json: {type: "boolean"}, meta: {type: "string", multiple: true}} as const
    const {values, positionals} = parseArgs({args, options, allowPositionals: true})
    const given = atMostOne(positionals, "NAME")
    const pair = curveKeyPair()
    if (given === undefined) {
      if (values.meta) throw usageError("--meta needs a NAME to write the certificates to")
      const plain = `public-key = "${pair.publicKey}"\nsecret-key = "${pair.secretKey}"`
      await print(values.json ? JSON.stringify(pair) : plain)
      return
    }

    const name = basePath(given)
    const metadata = Object.fromEntries((values.meta ?? []).map(splitAssignment))
    await saveInFolder(name, pair, metadata).catch((error: unknown) => {
      throw toCliError(error)
    })
    const result = {
      publicKey: pair.publicKey,
      publicFile: `${name}.key`,
      secretFile: `${name}.key_secret`,
    }
    const plain = `Wrote ${result.publicFile} and ${result.secretFile}\npublic-key = "${pair.publicKey}"`
    await print(values.json ? JSON.stringify(result) : plain)
  },
}

export const pubkey: Command = {
  help: `Usage: purezmq pubkey [FILE]

Prints the public key of a secret key. That comes from FILE; or else from PUREZMQ_SECRET_KEY; or
else, or if FILE is -, from standard input. FILE and standard input may hold a secret certificate,
a bare key, or what keygen prints.`,

  async run(args) {
    const file = atMostOne(parseArgs({args, allowPositionals: true}).positionals, "FILE")
    await print(curvePublicKey(await secretFor(file)))
  },
}

async function secretFor(file: string | undefined): Promise<string> {
  if (file !== undefined && file !== "-") return secretFromFile(file)
  const key = file === undefined ? secretFromEnvironment() : undefined
  if (key !== undefined) return key
  if (process.stdin.isTTY)
    throw usageError("give a FILE, set PUREZMQ_SECRET_KEY or pipe the key in")
  return secretOf(keysIn("standard input", await readAll(process.stdin)), "standard input")
}

/** Accepts NAME with or without the .key or .key_secret extension. */
function basePath(name: string): string {
  const base = name.replace(/\.key(_secret)?$/i, "")
  const last = base.slice(Math.max(base.lastIndexOf("/"), base.lastIndexOf(sep)) + 1)
  // Such a file would be hidden, and so in no allowlist.
  if (["", ".", ".."].includes(last))
    throw usageError("NAME must end in a file's name, as clients/alice does")
  return base
}

/** Creates the folder only after ENOENT, so that another failure leaves no empty folder. */
async function saveInFolder(...args: Parameters<typeof saveCertificate>): Promise<void> {
  try {
    await saveCertificate(...args)
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error
    await fs.mkdir(dirname(args[0]), {recursive: true})
    await saveCertificate(...args)
  }
}

function toCliError(error: unknown): unknown {
  const {code, path} = error as NodeJS.ErrnoException
  if (code === "EEXIST")
    return new Failure(EXIT.failed, `${path ?? "a file"} already exists, and was left alone`)
  const isMetadata = code === "EINVAL" && path === undefined
  return isMetadata ? new Failure(EXIT.failed, `--meta: ${describe(error)}`) : error
}

function splitAssignment(text: string): [string, string] {
  const split = text.indexOf("=")
  if (split < 1) throw usageError("--meta takes NAME=VALUE")
  return [text.slice(0, split), text.slice(split + 1)]
}
