import {once} from "node:events"
import {createServer, type Server} from "node:http"
import type {AddressInfo} from "node:net"
import {afterTest} from "../../support/cleanup.js"

export type Files = Record<string, string | Uint8Array>

export interface SiteOptions {
  headers?: Record<string, string>
  server?: Server
}

/** Serves `files` by path until the test ends, and notes which were asked for. */
export async function serve(files: Files, {headers, server = createServer()}: SiteOptions = {}) {
  const fetched: string[] = []
  server.on("request", ({url}, response) => {
    if (url in files) fetched.push(url)
    const type = url === "/" || url.endsWith(".html") ? "text/html" : "text/javascript"
    response.writeHead(url in files ? 200 : 404, {"content-type": type, ...headers}).end(files[url])
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  afterTest(() => server.close().closeAllConnections())
  const {port} = server.address() as AddressInfo
  return {fetched, port, origin: `http://127.0.0.1:${port}`}
}
