import {STATE_BUSY, STATE_CLOSED, STATE_READY} from "./constants.js"
import type {Driver} from "./driver.js"
import {getOption, type OptionKey, setOption} from "./options.js"

/** What programs use of `_zmq`, which in version 5 was the native half of a socket. */
export interface Binding {
  /** STATE_READY, STATE_BUSY during a `bind` or `unbind`, or STATE_CLOSED. */
  readonly state: number
  /** Whether a message is waiting to be sent. */
  readonly pending: boolean
  getsockopt(option: OptionKey): string | number | boolean | null
  setsockopt(option: OptionKey, value: unknown): void
}

/** Made of closures, so that it works behind a Proxy too. */
export function bindingOf(driver: Driver): Binding {
  return {
    get state() {
      if (driver.socket.closed) return STATE_CLOSED
      return driver.isBinding ? STATE_BUSY : STATE_READY
    },
    get pending() {
      return driver.writer.isPending
    },
    getsockopt: option => getOption(driver.settings, option) as string | number | boolean | null,
    setsockopt(option, value) {
      setOption(driver.settings, option, value)
    },
  }
}
