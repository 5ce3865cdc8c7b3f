#!/usr/bin/env node
import type {Command} from "./arguments.js"
import {cat} from "./cat.js"
import {codeOf, describe, EXIT, Failure, usageError, warn} from "./exit.js"
import {keygen, pubkey} from "./keys.js"
import {probe} from "./probe.js"
import {print, say} from "./output.js"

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

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 no answer in time, 4 handshake failed,
141 the output was closed.`

async function main([name = "", ...args]: string[]): Promise<void> {
  const command = COMMANDS.get(name)
  const wantsHelp = (word: string): boolean => word === "--help" || word === "-h"
  if (command === undefined) {
    if (name === "--version" || name === "-v") await print(PACKAGE_VERSION)
    else if (wantsHelp(name) || name === "help") await print(COMMANDS.get(args[0])?.help ?? HELP)
    else throw usageError(`expected a command: ${[...COMMANDS.keys()].join(", ")}`)
  } else if (args.some(wantsHelp)) {
    await print(command.help)
  } else {
    await command.run(args)
  }
}

function report(error: unknown): void {
  // A reader such as `head` has left on purpose, so there is nothing to say.
  if (codeOf(error) === "EPIPE" && "syscall" in (error as Error)) {
    process.exitCode = EXIT.readerGone
    return
  }
  const isUsage = codeOf(error)?.startsWith("ERR_PARSE_ARGS") === true
  process.exitCode = error instanceof Failure ? error.exitCode : isUsage ? EXIT.usage : EXIT.failed
  const message = `purezmq: ${describe(error)}`
  // Only Node's complaints about arguments have line breaks of their own.
  for (const line of isUsage ? message.split("\n") : [message]) say(line)
  if (process.exitCode === EXIT.usage) say("Try purezmq --help.")
}

// Each write reports its own failure.
process.stdout.on("error", () => undefined)
// Through `exit`, so that the last batch is written.
process.on("SIGINT", () => process.exit(EXIT.interrupted))
// Node's own listener would add a process id and a hint about tracing to each warning.
process.removeAllListeners("warning").on("warning", warning => {
  const isLingering = codeOf(warning) === "PUREZMQ_LINGERING"
  warn(
    isLingering ? "messages are still unsent: to limit the wait, give --timeout" : warning.message,
  )
})

main(process.argv.slice(2)).catch(report)
