/** Bun and Deno have Node's documented interfaces for the most part, and little beyond them. */
export const IS_NODE = !("bun" in process.versions || "deno" in process.versions)

/** True in the thread behind `background`, where none of the program's code can block the loop. */
export let isIoThread = false

export function becomeIoThread(): void {
  isIoThread = true
}
