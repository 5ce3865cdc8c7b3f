/** Takes the place of `decode.ts` in a page, which has no key files and so reads only UTF-8. */
export function decode(bytes: Uint8Array): string {
  return new TextDecoder().decode(bytes)
}
