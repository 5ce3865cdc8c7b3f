import {toBytes} from "../../util/bytes.js"
import {coreOf} from "./core-access.js"
import {optionNumbered, readOption, writeOption} from "./option-properties.js"

const ZMQ_SUBSCRIBE = 6
const ZMQ_UNSUBSCRIBE = 7

/** Options by libzmq's numbers, which zeromq.js offers to subclasses of its sockets. */
export abstract class NumberedOptions {
  protected getBoolOption(option: number): boolean {
    return Boolean(get(this, option))
  }

  protected getInt32Option(option: number): number {
    return Number(get(this, option))
  }

  protected getUint32Option(option: number): number {
    return Number(get(this, option))
  }

  protected getInt64Option(option: number): number {
    return Number(get(this, option))
  }

  protected getUint64Option(option: number): number {
    return Number(get(this, option))
  }

  protected getStringOption(option: number): string | null {
    return get(this, option) as string | null
  }

  protected setBoolOption(option: number, value: boolean): void {
    set(this, option, value)
  }

  protected setInt32Option(option: number, value: number): void {
    set(this, option, value)
  }

  protected setUint32Option(option: number, value: number): void {
    set(this, option, value)
  }

  protected setInt64Option(option: number, value: number): void {
    set(this, option, value)
  }

  protected setUint64Option(option: number, value: number): void {
    set(this, option, value)
  }

  protected setStringOption(option: number, value: string | Buffer | null): void {
    set(this, option, value)
  }
}

function get(socket: object, option: number): unknown {
  const core = coreOf(socket)
  return readOption(core, optionNumbered(option, core.traits))
}

function set(socket: object, option: number, value: unknown): void {
  const core = coreOf(socket)
  if ((option === ZMQ_SUBSCRIBE || option === ZMQ_UNSUBSCRIBE) && core.pattern.setSubscribed) {
    core.assertIsSocket()
    core.pattern.setSubscribed(toBytes(value), option === ZMQ_SUBSCRIBE)
  } else {
    writeOption(core, optionNumbered(option, core.traits), value)
  }
}
