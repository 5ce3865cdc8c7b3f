import {test, vi} from "vitest"
import declare from "./scenarios.cjs"

declare(
  test,
  () => process.env.FAKE_IN_TEST && vi.useFakeTimers(),
  () => vi.useRealTimers(),
)
