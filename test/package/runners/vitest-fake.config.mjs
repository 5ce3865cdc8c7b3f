import plain from "./vitest-plain.config.mjs"

export default {test: {...plain.test, setupFiles: ["./vitest-setup.mjs"]}}
