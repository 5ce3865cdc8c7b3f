/** Files of exactly 32 bytes, which the library and the command must judge alike. */
import {createHash} from "node:crypto"

const KEY = "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID"

export const NOISE = createHash("sha256").update("noise").digest()

const latin1 = (text: string): Buffer => Buffer.from(text, "latin1")
const utf16 = (text: string): Buffer => Buffer.from(text, "utf16le").subarray(0, 32)
const startingWith = (text: string): Buffer => Buffer.concat([latin1(text), NOISE], 32)
const endingWith = (text: string): Buffer => Buffer.concat([NOISE, latin1(text)]).subarray(-32)

export const RAW_KEYS = {
  "random bytes": NOISE,
  "only NULs": Buffer.alloc(32),
  "only high bytes": Buffer.alloc(32, 0xe9),
  "small bytes": Buffer.from(Array.from({length: 32}, (_, i) => i)),
  "a NUL first": startingWith("\0"),
  "a NUL second": startingWith("A\0"),
  "a NUL last": endingWith("\0"),
  "a # first": startingWith("# "),
  "a # first, and no control byte": Buffer.concat([
    latin1("#"),
    Buffer.alloc(31, "a\xe9", "latin1"),
  ]),
  "blanks first": startingWith(" \n\t"),
  "a line break last": endingWith("\r\n"),
  "a UTF-8 mark": startingWith("\xef\xbb\xbf"),
  "a UTF-16LE mark": startingWith("\xff\xfe"),
  "a UTF-16BE mark": startingWith("\xfe\xff"),
  "a section's name": startingWith("curve\n"),
  "a key's label": startingWith("public-key="),
  "a brace first": startingWith('{"'),
}

export const CUT_KEYS = {
  "in Z85": latin1(KEY.slice(0, 32)),
  "in hex": latin1(NOISE.toString("hex").slice(0, 32)),
  "and a line break": latin1(`${KEY.slice(0, 30)}\r\n`),
  "and a C string's NUL": latin1(`${KEY.slice(0, 31)}\0`),
  "after a byte-order mark": Buffer.from(`\ufeff${KEY.slice(0, 29)}`),
  "in UTF-16": utf16(`\ufeff${KEY}`),
  "in UTF-16BE with no mark": utf16(KEY).swap16(),
}

export const NO_KEYS = {
  "a comment": latin1("# Nobody is allowed in for now.\n"),
  "a comment in UTF-8": Buffer.from("# Ключей пока нет.\n"),
  "a comment in Windows-1252": latin1("# Schl\xfcssel f\xfcr alle Clients: 0\n"),
  "a comment in UTF-16": utf16("\ufeff# Zoë has left\n"),
  blank: Buffer.alloc(32, " \n"),
}
