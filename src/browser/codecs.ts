/** This stands for `ieee754` and `base64-js`, which the `buffer` package uses for what a browser has built in. */

type Bytes = Uint8Array

function viewOf(bytes: Bytes): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}

export function read(bytes: Bytes, at: number, isLittle: boolean, _: number, size: number): number {
  return viewOf(bytes)[size === 4 ? "getFloat32" : "getFloat64"](at, isLittle)
}

export function write(
  bytes: Bytes,
  value: number,
  at: number,
  isLittle: boolean,
  _: number,
  size: number,
): void {
  viewOf(bytes)[size === 4 ? "setFloat32" : "setFloat64"](at, value, isLittle)
}

/** The text has been cleaned and padded, and may be in either alphabet. */
export function toByteArray(text: string): Bytes {
  // A last letter on its own holds less than a byte. Node passes over it, and `atob` would throw.
  const standard = text.replace(/.===$/, "").replaceAll("-", "+").replaceAll("_", "/")
  return Uint8Array.from(atob(standard), letter => letter.charCodeAt(0))
}

export function fromByteArray(bytes: Buffer): string {
  return btoa(bytes.toString("latin1"))
}
