import {text as readText} from "node:stream/consumers"
import {parseArgs} from "node:util"
import {curveKeyPair, curvePublicKey, saveCertificate} from "../index.js"
import {atMostOne, type Command} from "./arguments.js"
import {checked, secretKey} from "./credentials.js"
import {codeOf, EXIT, Failure, usageError} from "./exit.js"

export const keygen: Command = {
  help: `Usage: purezmq keygen [NAME] [options]

Makes a CURVE key pair. With a NAME, writes NAME.key and NAME.key_secret, overwriting neither.
Without, prints both keys.

  --meta NAME=VALUE  add metadata to the certificates (repeatable)
  --json             print JSON`,

  async run(args) {
    const options = {json: {type: "boolean"}, meta: {type: "string", multiple: true}} as const
    const {values, positionals} = parseArgs({args, options, allowPositionals: true})
    const name = atMostOne(positionals, "NAME")
    const pair = curveKeyPair()
    if (name === undefined) {
      if (values.meta) throw usageError("--meta needs a NAME to write the certificates to")
      const plain = `public-key = "${pair.publicKey}"\nsecret-key = "${pair.secretKey}"`
      console.log(values.json ? JSON.stringify(pair) : plain)
      return
    }

    const metadata = Object.fromEntries((values.meta ?? []).map(splitAssignment))
    await saveCertificate(name, pair, metadata).catch((error: unknown) => {
      if (codeOf(error) !== "EEXIST") throw error
      throw new Failure(
        EXIT.failed,
        `${(error as {path: string}).path} already exists, and was left alone`,
      )
    })
    const result = {
      publicKey: pair.publicKey,
      publicFile: `${name}.key`,
      secretFile: `${name}.key_secret`,
    }
    const plain = `Wrote ${result.publicFile} and ${result.secretFile}\npublic-key = "${pair.publicKey}"`
    console.log(values.json ? JSON.stringify(result) : plain)
  },
}

export const pubkey: Command = {
  help: `Usage: purezmq pubkey [FILE]

Prints the public key of a secret key. That comes from FILE, a secret certificate or a bare key; or
else from PUREZMQ_SECRET_KEY; or else, or if FILE is -, from standard input.`,

  async run(args) {
    const file = atMostOne(parseArgs({args, allowPositionals: true}).positionals, "FILE")
    const key = file === "-" ? undefined : await secretKey(file)
    console.log(curvePublicKey(key ?? (await secretKeyFromInput())))
  },
}

/** A bare key, a certificate, or either form of keygen's output. */
async function secretKeyFromInput(): Promise<string> {
  if (process.stdin.isTTY)
    throw usageError("give a FILE, set PUREZMQ_SECRET_KEY or pipe the key in")
  const input = await readText(process.stdin)
  const labelled = /(?:^\s*secret-key\s*=|"secretKey"\s*:)\s*["']?([^\s"']+)/m.exec(input)
  return checked(labelled?.[1] ?? input, "standard input")
}

function splitAssignment(text: string): [string, string] {
  const split = text.indexOf("=")
  if (split < 1) throw usageError("--meta takes NAME=VALUE")
  return [text.slice(0, split), text.slice(split + 1)]
}
