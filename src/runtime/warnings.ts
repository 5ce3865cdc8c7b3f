export function warn(code: `PUREZMQ_${string}`, message: string): void {
  process.emitWarning(message, {type: "ZeroMQWarning", code})
}
