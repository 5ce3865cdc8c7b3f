const HIDDEN = "***"

/** An endpoint or address for a message: without a URL's credentials, its fragment or the values of its query. */
export function redacted(endpoint: string): string {
  const [, scheme = "", address] = /^([\w+.-]+:\/\/)?(.*)$/s.exec(endpoint) as string[]
  // These are names, and not URLs.
  if (scheme === "ipc://" || scheme === "inproc://") return endpoint
  return (
    scheme +
    withoutCredentials(address)
      .replace(/#.*/s, `#${HIDDEN}`)
      .replace(/(?<=\?)[^#]*/s, withoutValues)
  )
}

export function hasCredentials(address: string): boolean {
  return withoutCredentials(address) !== address
}

function withoutCredentials(address: string): string {
  const [, rest] = /^[^/?#]*@(.*)$/s.exec(address) ?? ([] as Array<string | undefined>)
  // With a later `@`, the password may go on as far as that.
  if (rest !== undefined) return `${HIDDEN}@${rest.includes("@") ? "" : rest}`
  // What follows the colon is no port, so it may be a password with a `/` or `?` in it.
  return /^[^[:/?]*:(?!(\d+|\*)[/?;]).*@/s.test(address) ? `${HIDDEN}@` : address
}

/** A part with no name is a value. So is one that only ends in `=`, as base64 does. */
function withoutValues(query: string): string {
  return query.replace(/[^&]+/g, part => (/^[^=]*=(?=[^=])/.exec(part)?.[0] ?? "") + HIDDEN)
}
