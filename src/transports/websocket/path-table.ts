import type {IncomingMessage} from "node:http"
import {errnoError} from "../../util/errors.js"
import {once} from "../../util/once.js"
import type {Route} from "./route.js"

/** The paths that are bound on one port or HTTP server. */
export class PathTable {
  readonly #routes = new Map<string, Route>()
  readonly #onChange: () => void

  constructor(onChange: () => void) {
    this.#onChange = onChange
  }

  get routes(): Route[] {
    return [...this.#routes.values()]
  }

  get(path: string): Route | undefined {
    return this.#routes.get(path)
  }

  /** Returns the function that removes it. */
  add(path: string, route: Route): () => void {
    if (this.#routes.has(path))
      throw errnoError("EADDRINUSE", `the path ${path} is already bound here`)
    this.#routes.set(path, route)
    this.#onChange()
    return once(() => {
      route.close()
      this.#routes.delete(path)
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
