#!/usr/bin/env node
import type {Command} from "./arguments.js"
import {cat} from "./cat.js"
import {codeOf, describe, EXIT, Failure, usageError, warn} from "./exit.js"
import {keygen, pubkey} from "./keys.js"
import {probe} from "./probe.js"
import {withCommandAdvice} from "./flag-names.js"

/** The build puts the version from package.json here. */
declare const PACKAGE_VERSION: string

const COMMANDS = new Map<string, Command>(Object.entries({keygen, pubkey, probe, cat}))

const HELP = `Usage: purezmq COMMAND [options]

  keygen [NAME]    make a CURVE key pair
  pubkey [FILE]    print the public key of a secret one
  probe ENDPOINT   say what is at an endpoint, or why the handshake fails
  cat TYPE         netcat for ZeroMQ: lines in, messages out

  --help           this text or, after a command, that command's
  --version

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 no answer in time, 4 handshake failed.`

async function main([name = "", ...args]: string[]): Promise<void> {
  const command = COMMANDS.get(name)
  const wantsHelp = (word: string): boolean => word === "--help" || word === "-h"
  if (command === undefined) {
    if (name === "--version" || name === "-v") console.log(PACKAGE_VERSION)
    else if (wantsHelp(name) || name === "help") console.log(COMMANDS.get(args[0])?.help ?? HELP)
    else throw usageError(`expected a command: ${[...COMMANDS.keys()].join(", ")}`)
  } else if (args.some(wantsHelp)) {
    console.log(command.help)
  } else {
    await command.run(args)
  }
}

function report(error: unknown): void {
  const isUsage = codeOf(error)?.startsWith("ERR_PARSE_ARGS") === true
  process.exitCode = error instanceof Failure ? error.exitCode : isUsage ? EXIT.usage : EXIT.failed
  console.error(`purezmq: ${withCommandAdvice(describe(error))}`)
  if (process.exitCode === EXIT.usage) console.error("Try purezmq --help.")
}

// A reader that closes the pipe early, such as `head`, is not a failure.
process.stdout.on("error", error => {
  if (codeOf(error) !== "EPIPE") report(error)
  process.exit()
})
// Through `exit`, so that the last batch is written.
process.on("SIGINT", () => process.exit(EXIT.interrupted))
// Node's own listener would add a process id and a hint about tracing to each warning.
process.removeAllListeners("warning").on("warning", ({message}) => {
  warn(withCommandAdvice(message))
})

main(process.argv.slice(2)).catch(report)
