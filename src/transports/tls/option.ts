/** The `tls` option, as `node:tls` is given it. */
import type {SecureContextOptions, TlsOptions} from "node:tls"
import {asError, errnoError} from "../../util/errors.js"

/** Throws unless a port can show a certificate. */
export function checkForServer(tls: TlsOptions, scheme: string): void {
  const {key, cert, pfx, SNICallback} = tls
  if (![key && cert, pfx, SNICallback].some(Boolean))
    throw errnoError("EINVAL", `binding ${scheme}:// needs a key and a cert in the tls option`)
  checkUsable(tls)
}

export function checkUsable(tls: SecureContextOptions | undefined): void {
  if (tls) usingTls(() => process.getBuiltinModule("node:tls").createSecureContext(tls))
}

export function demandsClientCertificates(tls: TlsOptions | undefined): boolean {
  return tls?.requestCert === true && tls.rejectUnauthorized !== false
}

export function usingTls<T>(use: () => T): T {
  try {
    return use()
  } catch (error) {
    throw errnoError("EINVAL", `the tls option cannot be used: ${asError(error).message}`)
  }
}
