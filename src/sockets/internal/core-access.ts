import {errnoError} from "../../util/errors.js"
import type {Core} from "./core.js"

/** Maps each Socket to its Core, for use inside this package without exposing it to programs. */
const cores = new WeakMap<object, Core>()

export function registerCore(socket: object, core: Core): void {
  cores.set(socket, core)
}

/** `role` names the argument, should it not be a socket. */
export function coreOf(socket: unknown, role = "Socket"): Core {
  if (typeof socket !== "object" || socket === null) {
    throw new TypeError(`${role} must be a socket object`)
  }
  const core = cores.get(socket)
  if (core === undefined) throw errnoError("EINVAL", `${role} must be a socket object`)
  return core
}

export function openCoreOf(socket: unknown): Core {
  const core = coreOf(socket)
  core.assertOpen()
  return core
}
