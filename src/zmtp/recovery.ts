import {ownCopy} from "../util/bytes.js"
import {Decoder} from "./decoder.js"
import {COMMAND, type Frames, MORE} from "./frame.js"
import type {FrameCipher} from "./mechanism.js"

/** Reads back the messages in bytes that we wrote ourselves. Commands are left out. */
export function recoverMessages(chunks: Uint8Array[], cipher: FrameCipher | undefined): Frames[] {
  const messages: Frames[] = []
  let frames: Buffer[] = []
  const decoder = new Decoder({
    checkHeader: () => true,
    onFrame(flags, bytes, start, end) {
      if (cipher !== undefined) flags = cipher.unseal(bytes, start, end)
      if (flags & COMMAND) return
      frames.push(bytes.subarray(start + (cipher?.overhead ?? 0), end))
      if (flags & MORE) return
      messages.push(frames)
      frames = []
    },
  })
  // Decrypt copies: the kernel may still be writing from the originals, and must not send
  // plaintext.
  for (const chunk of chunks) decoder.push(ownCopy(chunk))
  return messages
}
