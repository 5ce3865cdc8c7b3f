import {Worker, type WorkerOptions} from "node:worker_threads"

/** The flags that run the program's own code, or say how to read it. None restricts anything. */
const PRELOADS =
  /^(-r|-e|-p|-pe|--(require|import|(experimental[-_])?loader|eval|print|input[-_]type))(=|$)/

/** A config file may hold flags that we cannot see. */
const CONFIG_FILE = /^--(experimental[-_])?(default[-_])?config[-_]file/

/**
 * Starts a thread that is bound by every flag that binds this one, such as `--permission`. A worker
 * inherits them by default, but then runs the program's preloads too. So if there are any, it is given
 * the other flags one by one. Whenever that is in doubt, it inherits them all.
 */
export function startWorker(source: string, options: WorkerOptions): Worker {
  const all = [...flagsIn(wordsOf(process.env.NODE_OPTIONS ?? "")), ...flagsIn(process.execArgv)]
  const env = {...process.env, NODE_OPTIONS: ""}
  let flags = all.filter(flag => !PRELOADS.test(flag))
  for (let tried = all; flags.length < tried.length && isComplete(flags);) {
    try {
      return new Worker(source, {...options, execArgv: flags, env})
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ERR_WORKER_INVALID_EXEC_ARGV") throw error
      // Node refuses, and lists, those that apply to the whole process anyway.
      const refused = `${(error as Error).message},`
      tried = flags
      flags = flags.filter(flag => !refused.includes(` ${flag},`))
    }
  }
  return new Worker(source, options)
}

function isComplete(flags: string[]): boolean {
  // Under Yarn's Plug'n'Play, it takes a preload to find any package.
  if ("pnp" in process.versions) return false
  if (flags.some(flag => CONFIG_FILE.test(flag))) return false
  // A program may have changed `NODE_OPTIONS` or `execArgv` since it started.
  return (
    !("permission" in process) || flags.some(flag => /^--(experimental[-_])?permission/.test(flag))
  )
}

/** Joins each value to its flag. Node would take one that stood alone for the end of the flags. */
function flagsIn(words: string[]): string[] {
  const flags: string[] = []
  for (const word of words) {
    if (word.startsWith("-")) flags.push(word)
    else if (flags.length > 0)
      flags.push(`${flags.pop()?.replace(/^-C$/, "--conditions") ?? ""}=${word}`)
  }
  return flags
}

/** As Node splits `NODE_OPTIONS`: at blanks outside double quotes, inside which a backslash escapes. */
function wordsOf(text: string): string[] {
  const quoted = /"((?:\\.|[^"\\])*)"/gs
  return (text.match(/(?:"(?:\\.|[^"\\])*"|[^ ])+/gs) ?? []).map(word =>
    word.replace(quoted, (_, inside: string) => inside.replace(/\\(.)/gs, "$1")),
  )
}
