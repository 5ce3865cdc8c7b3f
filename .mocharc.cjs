module.exports = {
  require: ["tsx/cjs", "test/support/hooks.ts"],
  "node-option": ["expose-gc", "no-warnings"],
  extension: ["test.ts"],
  recursive: true,
  timeout: 30000,
  reporter: "dot",
  // CI installs all that the tests need, so a skip there would only hide something.
  "forbid-pending": Boolean(process.env.CI),
}
