export function sharedCounter(): Int32Array {
  // A page or Electron's renderer may have none, and then has no thread to share it with.
  if (typeof SharedArrayBuffer === "undefined") return new Int32Array(1)
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT))
}
