/** Throwaway TLS certificates. Node can read them and cannot write them, so this is the DER by hand. */
import {generateKeyPairSync, randomInt, sign, X509Certificate} from "node:crypto"
import {bytes} from "./wire.js"

function der(tag, ...parts) {
  const body = bytes(...parts)
  const size = body.length
  const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 0xff]
  return bytes([tag], length, body)
}

const sequence = (...parts) => der(0x30, ...parts)
const oid = hex => der(0x06, Buffer.from(hex, "hex"))
const commonName = name => sequence(der(0x31, sequence(oid("550403"), der(0x0c, name))))
const inDays = days =>
  der(0x18, new Date(Date.now() + days * 86_400_000).toISOString().replace(/[-T:]|\.\d+/g, ""))

const ECDSA_WITH_SHA256 = sequence(oid("2a8648ce3d040302"))
const IS_AUTHORITY = sequence(oid("551d13"), der(0x04, sequence(der(0x01, [0xff]))))
const validFor = name =>
  sequence(
    oid("551d11"),
    der(0x04, sequence(/^[\d.]+$/.test(name) ? der(0x87, name.split(".")) : der(0x82, name))),
  )

const signed = (claims, key) =>
  sequence(claims, ECDSA_WITH_SHA256, der(0x03, [0], sign("sha256", claims, key)))

/** With no `issuer`, it is an authority. It is valid from two days before `expiry`, in days from now. */
export function certificate(name: string, issuer?: {name: string; key: string}, expiry = 1) {
  const {publicKey, privateKey} = generateKeyPairSync("ec", {namedCurve: "P-256"})
  const key = privateKey.export({type: "pkcs8", format: "pem"}) as string
  const serial = der(0x02, [randomInt(1, 128), randomInt(256), randomInt(256)])
  const claims = sequence(
    der(0xa0, der(0x02, [2])),
    serial,
    ECDSA_WITH_SHA256,
    commonName(issuer?.name ?? name),
    sequence(inDays(expiry - 2), inDays(expiry)),
    commonName(name),
    publicKey.export({type: "spki", format: "der"}),
    der(0xa3, sequence(issuer ? validFor(name) : IS_AUTHORITY)),
  )
  const cert = new X509Certificate(signed(claims, issuer?.key ?? key)).toString()
  return {name, key, cert}
}

export const AUTHORITY = certificate("Test authority")

/** A key and a certificate, as the `tls` option takes them. */
export function identity(name = "127.0.0.1", issuer = AUTHORITY, expiry = 1) {
  const {key, cert} = certificate(name, issuer, expiry)
  return {key, cert}
}

/** A `crl` from the test authority. */
export function revocationOf({cert}) {
  const serial = der(0x02, Buffer.from(new X509Certificate(cert).serialNumber, "hex"))
  const [from, to] = [inDays(-1), inDays(1)]
  const revoked = sequence(sequence(serial, from))
  const claims = sequence(ECDSA_WITH_SHA256, commonName(AUTHORITY.name), from, to, revoked)
  const text = signed(claims, AUTHORITY.key)
    .toString("base64")
    .replace(/.{1,64}/g, "$&\n")
  return `-----BEGIN X509 CRL-----\n${text}-----END X509 CRL-----\n`
}

/** One `tls` option that serves both to bind and to connect on loopback. */
export const TLS = {...identity(), ca: AUTHORITY.cert}
