interface WhatwgEncoding {
  decode(bytes: Uint8Array, fallback: string): string
}

/** Honours a byte-order mark, and otherwise reads UTF-8. */
export function decode(bytes: Uint8Array): string {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- loaded late, for setters that cannot await
  return (require("whatwg-encoding") as WhatwgEncoding).decode(bytes, "UTF-8")
}
