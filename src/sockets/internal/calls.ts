/** `request`, `stream` and `forward`: from a program's arguments to the socket's one Caller. */
import {DealerPattern} from "../../core/patterns/dealer.js"
import {retain} from "../../core/pipes/frames.js"
import {toFrames} from "../../core/pipes/message.js"
import {headersIn} from "../../services/call-frame.js"
import {Caller} from "../../services/calling/caller.js"
import {ReplyStream} from "../../services/calling/reply-stream.js"
import {checkRequestOptions, type RequestSettings} from "../../services/calling/request-options.js"
import {forwardedSettings} from "../../services/forward.js"
import {CallContext} from "../../services/serving/call-context.js"
import type {Inflow} from "../../services/streaming/inflow.js"
import {requestTracer} from "../../services/tracing.js"
import type {Frames} from "../../zmtp/frame.js"
import {coreOf, openCoreOf} from "./core-access.js"

// Not a field: a socket is sealed before its subclass's fields could be added.
const callers = new WeakMap<object, Caller>()

export function request(socket: object, message: unknown, options: unknown): Promise<Buffer[]> {
  const isRequest = openCoreOf(socket).traits.name === "REQ"
  return call(socket, toFrames(message), checkRequestOptions("request", options, isRequest))
}

export function stream(
  socket: object,
  message: unknown,
  options: unknown,
): AsyncIterable<Buffer[]> {
  const {counters} = openCoreOf(socket)
  const start = call.bind(undefined, socket, retain(toFrames(message)))
  return new ReplyStream(counters, checkRequestOptions("stream", options, false), start)
}

export function forward(
  socket: object,
  message: unknown,
  context: unknown,
  options: unknown,
): Promise<Buffer[] | AsyncIterable<Buffer[]>> {
  const {counters} = openCoreOf(socket)
  const served = CallContext.servedCallOf(context)
  const [frames, settings] = [toFrames(message), forwardedSettings(served, options)]
  if (served.request?.credit === undefined)
    return served.forwardedAs(call(socket, frames, settings))
  const replies = new ReplyStream(counters, settings, (...rest) =>
    served.forwardedAs(call(socket, frames, ...rest)),
  )
  served.streams?.cleanUps.push(replies.return.bind(replies))
  return ReplyStream.begun(replies)
}

function call(
  socket: object,
  frames: Frames,
  settings: RequestSettings,
  replies?: Inflow,
): Promise<Buffer[]> {
  const caller = callerOf(socket)
  const {method, labels, body} = settings
  // Through this, the call also keeps its socket from being garbage-collected.
  const context = {socket, frames, method, peer: undefined}
  const result = requestTracer.isActive
    ? requestTracer.trace(Object.assign(context, {headers: headersIn(labels)}), () =>
        caller.call(frames, settings, context, replies),
      )
    : caller.call(frames, settings, context, replies)
  // The call does not wait for that: a generator ends only when it has come to its next `yield`.
  return body ? result.finally(() => void body.release().catch(() => undefined)) : result
}

function callerOf(socket: object): Caller {
  let caller = callers.get(socket)
  if (caller === undefined) {
    const core = coreOf(socket)
    callers.set(socket, (caller = new Caller(core, core.patternAs(DealerPattern))))
  }
  return caller
}
