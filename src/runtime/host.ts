/** Bun and Deno have Node's documented interfaces for the most part, and little beyond them. */
export const IS_NODE = !("bun" in process.versions || "deno" in process.versions)
