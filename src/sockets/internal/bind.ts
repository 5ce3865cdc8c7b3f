/** What `bind` and `bindSync` do about a failure. */
import type {Endpoints} from "../../connections/endpoint-set.js"
import {deadline} from "../../platform/deadline.js"
import {holdProcess, releaseProcess} from "../../platform/node/keep-alive.js"
import {type BindSetup, BoundElsewhere} from "../../transports/transport.js"
import {isError, isSystemError} from "../../util/errors.js"

interface Host {
  readonly endpoints: Endpoints
  readonly isClosed: boolean
  isListenedFor(type: "bind:error"): boolean
}

/** How often an inproc name that another thread seems to have is tried, and the longest wait between. */
const ATTEMPTS = 8
const LONGEST_WAIT = 40

/** It keeps the process alive, which a timer or a lookup that waits its turn would not. */
export function bind(core: Host, address: string, setup: BindSetup): Promise<void> {
  holdProcess()
  return bindPatiently(core, address, setup).finally(releaseProcess)
}

async function bindPatiently(core: Host, address: string, setup: BindSetup): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await core.endpoints.bind(address, setup)
      return
    } catch (error) {
      const mayPass = isError(error) && error.cause instanceof BoundElsewhere
      if (!mayPass || attempt === ATTEMPTS) throw error
    }
    // At random, so that two threads which have turned each other away do not do so again.
    const wait = Math.ceil(Math.random() * LONGEST_WAIT)
    await new Promise<void>(resolve => deadline(wait, resolve))
  }
}

/** The system's refusal is left to the `bind:error` event only if the program is going to see that. */
export function bindSync(core: Host, address: string): void {
  // A read that is waiting now will have ended, with that event, by the time of the failure.
  const wasListenedFor = core.isListenedFor("bind:error")
  try {
    void core.endpoints.bind(address).catch((error: unknown) => {
      if (!wasListenedFor && !core.isListenedFor("bind:error") && !core.isClosed) throw error
    })
  } catch (error) {
    if (!wasListenedFor || !isSystemError(error)) throw error
  }
}
