import js from "@eslint/js"
import {defineConfig} from "eslint/config"
import globals from "globals"
import typescript from "typescript-eslint"

/** Imports point one way: each layer lists what it may not reach. */
const FORBIDDEN = {
  "util,crypto": ["keys", "zmtp", "mechanisms", "transports", "sockets"],
  keys: ["zmtp", "mechanisms", "transports", "sockets"],
  zmtp: ["crypto", "keys", "mechanisms", "transports", "sockets"],
  mechanisms: ["transports", "sockets"],
  transports: ["mechanisms", "sockets"],
  "compat,cli": ["crypto", "keys", "zmtp", "mechanisms", "transports", "sockets"],
}

export default defineConfig(
  {ignores: ["dist", "coverage"]},
  js.configs.recommended,
  typescript.configs.recommended,
  {languageOptions: {globals: globals.node}},
  {
    files: ["src/**/*.ts"],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: {parserOptions: {projectService: true}},
    rules: {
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
  Object.entries(FORBIDDEN).map(([layers, others]) => ({
    files: layers.split(",").map(layer => `src/${layer}/**`),
    rules: {"no-restricted-imports": ["error", {patterns: others.map(other => `**/${other}/*`)}]},
  })),
  {
    files: ["src/zmtp/**", "src/mechanisms/**"],
    rules: {"no-restricted-globals": ["error", "setTimeout", "setInterval", "setImmediate"]},
  },
  {
    files: ["test/**", "interop/**"],
    rules: {"@typescript-eslint/no-explicit-any": "off"},
  },
  {files: ["**/*.cjs"], rules: {"@typescript-eslint/no-require-imports": "off"}},
)
