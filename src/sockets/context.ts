import {assignOptions, checkOptions, refuseUnknownProperties} from "../core/options/assign.js"
import {
  boolean,
  type Check,
  integer,
  integerOrUnlimited,
  MAX_INT32,
} from "../core/options/checks.js"
import type {Assignable} from "../core/options/types.js"
import {isSwitchedOn} from "../platform/node/host.js"
import {Inproc} from "../transports/inproc/transport.js"
import {checkArity, errnoError, invalid} from "../util/errors.js"
import {once} from "../util/once.js"

interface ContextOption {
  /** libzmq's number for it, or -1 if it has none. */
  readonly id: number
  readonly initial?: number | boolean
  readonly check?: Check<number | boolean>
}

/** One with no `initial` is write-only, and one with no `check` is read-only. */
const OPTIONS: Record<string, ContextOption> = {
  ioThreads: {id: 1, initial: 1, check: integer(0)},
  maxSockets: {id: 2, initial: 1023, check: integerOrUnlimited(1, MAX_INT32)},
  maxSocketsLimit: {id: 3, initial: 65_535},
  threadPriority: {id: 3, check: integer(0)},
  threadSchedulingPolicy: {id: 4, check: integer(0)},
  maxMessageSize: {id: 5, initial: 2 ** 31 - 1, check: integerOrUnlimited(0, MAX_INT32)},
  ipv6: {id: 42, initial: false, check: boolean},
  background: {id: -1, initial: isSwitchedOn("PUREZMQ_BACKGROUND"), check: boolean},
  blocky: {id: 70, initial: true, check: boolean},
}

export interface Context {
  /**
   * Runs the sockets' connections on an I/O thread, so that they go on while the program blocks.
   * Set it before the context's first socket. Default: false, or true with `PUREZMQ_BACKGROUND=1`.
   */
  background: boolean
  /** With false, new sockets start with a `linger` of 0. Default: true. */
  blocky: boolean
  /** The `ipv6` that new sockets start with. Default: false. */
  ipv6: boolean
  /** How many sockets may be open at once. The default of 1,023 is not enforced. */
  maxSockets: number
  /** Always 65,535, as in libzmq. */
  readonly maxSocketsLimit: number
  /** Has no effect, and is accepted for compatibility with zeromq.js. Default: 1. */
  ioThreads: number
  /** Has no effect, as in libzmq. Sockets have an option of this name that does. Default: 2³¹ − 1. */
  maxMessageSize: number
  /** Write-only. Has no effect, and is accepted for compatibility with zeromq.js. Default: none. */
  threadPriority: number
  /** Write-only. Has no effect, and is accepted for compatibility with zeromq.js. Default: none. */
  threadSchedulingPolicy: number
}

/** @internal Registers a new socket. Returns the inproc namespace, and a function to unregister. */
export let enterContext: (context: unknown) => {inproc: Inproc; leave: () => void}

let isFirst = true

/** A group of sockets that share inproc names and a ZAP handler. */
export class Context {
  readonly #values = new Map<string, number | boolean>()
  readonly #inproc = new Inproc(isFirst)
  #sockets = 0
  #isInUse = false

  constructor(options?: Assignable<Context>) {
    checkArity(arguments.length, 1)
    isFirst = false
    assignOptions(Object.seal(this), checkOptions(options), "A Context")
  }

  protected getBoolOption(option: number): boolean {
    return Boolean(this.getInt32Option(option))
  }

  protected setBoolOption(option: number, value: boolean): void {
    Reflect.set(this, nameOf(option, "check"), value)
  }

  protected getInt32Option(option: number): number {
    return Number(Reflect.get(this, nameOf(option, "initial")))
  }

  protected setInt32Option(option: number, value: number): void {
    Reflect.set(this, nameOf(option, "check"), value)
  }

  static {
    refuseUnknownProperties(this.prototype)
    for (const [name, {initial, check}] of Object.entries(OPTIONS)) {
      function get(this: Context): unknown {
        return this.#values.get(name) ?? initial
      }
      Object.defineProperty(this.prototype, name, {
        get: initial === undefined ? undefined : get,
        set:
          check &&
          function (this: Context, value: unknown) {
            const checked = check(value, name)
            if (name === "background" && this.#isInUse && checked !== this.background) {
              throw invalid("background must be set before the context's first socket")
            }
            this.#values.set(name, checked)
          },
      })
    }

    enterContext = context => {
      if (!(context instanceof this)) throw errnoError("EINVAL", "context must be a Context")
      // A forgotten socket counts until it is collected, which may take long. So no default applies.
      if (context.#values.has("maxSockets") && context.#sockets >= context.maxSockets) {
        throw errnoError("EMFILE", `the context's maxSockets is ${context.maxSockets}`)
      }
      context.#sockets++
      context.#isInUse = true
      return {inproc: context.#inproc, leave: once(() => context.#sockets--)}
    }
  }
}

/** The context of every socket that is not given another. Worker threads share its inproc names. */
export const context = new Context()

function nameOf(id: number, needs: "initial" | "check"): string {
  const name = Object.keys(OPTIONS).find(key => OPTIONS[key].id === id && needs in OPTIONS[key])
  if (id < 0 || name === undefined)
    throw errnoError("EINVAL", `a context has no option number ${id}`)
  return name
}
