/* global jest, test */
require("./scenarios.cjs")(
  test,
  () =>
    process.env.FAKE_IN_TEST &&
    jest.useFakeTimers({legacyFakeTimers: process.env.FAKE_IN_TEST === "legacy"}),
  () => jest.useRealTimers(),
)
