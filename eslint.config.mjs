import js from "@eslint/js"
import {defineConfig} from "eslint/config"
import globals from "globals"
import typescript from "typescript-eslint"
import {noCycles} from "./eslint.cycles.mjs"

const PROTOCOL = ["util", "platform", "crypto", "keys", "zmtp", "mechanisms"]
const CORE = [...PROTOCOL, "transports", "core"]

/** Imports point one way: each folder of src/ lists the others that it may reach. */
const LAYERS = {
  util: [],
  platform: ["util"],
  crypto: ["util", "platform"],
  keys: ["util", "platform", "crypto"],
  zmtp: ["util"],
  mechanisms: ["util", "crypto", "keys", "zmtp"],
  transports: ["util", "platform", "zmtp"],
  core: CORE,
  connections: CORE,
  services: CORE,
  sockets: [...CORE, "connections", "services"],
  compat: ["util", "platform"],
  cli: ["util", "platform", "keys", "zmtp", "transports"],
}

const TIME_GLOBALS = [
  ...["Timeout", "Interval", "Immediate"].flatMap(kind => [`set${kind}`, `clear${kind}`]),
  ...["queueMicrotask", "performance", "Date"],
]
const USE_CLOCK = "Test runners and Electron replace this. Use platform/node/clock.ts."

export default defineConfig(
  {ignores: ["dist", "coverage", ".bench-cache"]},
  js.configs.recommended,
  typescript.configs.recommended,
  {languageOptions: {globals: globals.node}},
  {
    files: ["src/**/*.ts"],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: {parserOptions: {projectService: true}},
    plugins: {local: {rules: {"no-cycles": noCycles}}},
    rules: {
      "local/no-cycles": "error",
      "@typescript-eslint/explicit-function-return-type": ["error", {allowExpressions: true}],
      "@typescript-eslint/restrict-template-expressions": ["error", {allowNumber: true}],
      "@typescript-eslint/no-unused-vars": ["error", {argsIgnorePattern: "^_"}],
      // A socket's options are properties made from a table, and declared by an interface.
      "@typescript-eslint/no-unsafe-declaration-merging": "off",
      "@typescript-eslint/no-empty-object-type": [
        "error",
        {allowInterfaces: "with-single-extends"},
      ],
    },
  },
  Object.entries(LAYERS).map(([layer, allowed]) => {
    const others = Object.keys(LAYERS).filter(other => other !== layer && !allowed.includes(other))
    const patterns = others.map(other => `**/${other}/*`)
    if (layer === "connections") patterns.push("**/core/patterns/*")
    // Version 5 sends and reads synchronously, which the public API cannot.
    if (layer === "compat") patterns.push("!**/sockets/synchronous.js")
    // A probe is a handshake with no socket behind it.
    if (layer === "cli") patterns.push("!**/connections/probe.js", "!**/connections/events.js")
    return {
      files: [`src/${layer}/**`],
      rules: {"no-restricted-imports": ["error", {patterns}]},
    }
  }),
  {
    // The command is a process of its own, where nobody has replaced them.
    files: ["src/**/*.ts"],
    ignores: ["src/platform/node/timers.ts", "src/platform/browser/clock.ts", "src/cli/**"],
    rules: {
      "no-restricted-globals": ["error", ...TIME_GLOBALS.map(name => ({name, message: USE_CLOCK}))],
      "no-restricted-properties": [
        "error",
        ...["nextTick", "hrtime"].map(property => ({
          object: "process",
          property,
          message: USE_CLOCK,
        })),
        ...TIME_GLOBALS.map(property => ({object: "globalThis", property, message: USE_CLOCK})),
      ],
      "no-restricted-syntax": [
        "error",
        {
          selector: "ImportDeclaration[source.value=/^node:(timers|perf_hooks)/]",
          message: USE_CLOCK,
        },
      ],
    },
  },
  {
    files: ["test/**", "interop/**"],
    rules: {"@typescript-eslint/no-explicit-any": "off"},
  },
  {
    files: ["examples/browser/page/**", "test/browser/support/*.mjs"],
    languageOptions: {globals: globals.browser},
  },
  {files: ["**/*.cjs"], rules: {"@typescript-eslint/no-require-imports": "off"}},
)
