import {isPageShown, onPageState} from "./page-lifecycle.js"

/** A page that is being left may get no further turn, so writes must not wait for one. */
export const atExit = (action: () => void): (() => void) => onPageState("leaving", action)
export const isExiting = (): boolean => !isPageShown()
