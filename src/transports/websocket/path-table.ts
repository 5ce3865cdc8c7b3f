import type {IncomingMessage} from "node:http"
import {errnoError} from "../../util/errors.js"
import {once} from "../../util/once.js"
import type {UpgradeHandler} from "./upgrade-handler.js"

/** The paths that are bound on one port or HTTP server. */
export class PathTable {
  readonly #handlers = new Map<string, UpgradeHandler>()
  readonly #onChange: () => void

  constructor(onChange: () => void) {
    this.#onChange = onChange
  }

  get handlers(): UpgradeHandler[] {
    return [...this.#handlers.values()]
  }

  get(path: string): UpgradeHandler | undefined {
    return this.#handlers.get(path)
  }

  /** Returns the function that removes it. */
  add(path: string, upgrades: UpgradeHandler): () => void {
    if (this.#handlers.has(path))
      throw errnoError("EADDRINUSE", `the path ${path} is already bound here`)
    this.#handlers.set(path, upgrades)
    this.#onChange()
    return once(() => {
      upgrades.close()
      this.#handlers.delete(path)
      this.#onChange()
    })
  }
}

/** The path and query. A request may give a whole URL, as it would to a proxy (RFC 6455, 4.2.1). */
export function targetOf({url = "/"}: IncomingMessage): string {
  return url.replace(/^(https?|wss?):\/\/[^/?]*\/?/i, "/")
}

export function pathOf(request: IncomingMessage): string {
  return targetOf(request).replace(/\?.*/s, "")
}
