import {
  chmodSync,
  chownSync,
  linkSync,
  lstatSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
} from "node:fs"
import {connect} from "node:net"
import {basename, dirname, resolve} from "node:path"
import {errnoError} from "../util/errors.js"

/** The size of `sun_path`, less its NUL. Node would cut a longer path short without a word. */
export const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103

const WRITABLE_BY_OTHERS = 0o022

/**
 * The file of a listening Unix socket. Node deletes the path that it listened at when the server
 * closes or the program ends, even if a successor's socket is there by then. So Node is given a
 * draft name, and the real one is ours to make and to remove.
 */
export class SocketFile {
  readonly draft: string
  readonly #path: string
  /** Set while the path is ours. */
  #identity: Stats | undefined

  constructor(path: string) {
    if (path.endsWith("/")) throw errnoError("ENOENT", `${path} names a folder, not a socket`)
    const folder = path.slice(0, path.lastIndexOf(basename(path)))
    const name = `~${Math.random().toString(36).slice(2)}`
    this.draft = folder + name.slice(0, MAX_PATH_BYTES - Buffer.byteLength(folder))
    // The program may change its directory.
    this.#path = resolve(path)
  }

  /** Gives the draft its real name, unless something has that already. */
  claim(): boolean {
    const identity = lstatSync(this.draft)
    try {
      linkSync(this.draft, this.#path)
    } catch {
      if (this.#occupant() !== undefined) return false
      // This file system has no hard links.
      renameSync(this.draft, this.#path)
    }
    rmSync(this.draft, {force: true})
    this.#identity = identity
    return true
  }

  /** In one step, so that a client finds the old socket or the new, and never none. */
  replace(): void {
    this.#assertSocket(this.#occupant())
    const identity = lstatSync(this.draft)
    renameSync(this.draft, this.#path)
    this.#identity = identity
  }

  /**
   * Throws unless the path holds a socket that nobody listens on. Finding that out takes a turn of the
   * event loop, and so outlasts `bindSync`. What the program does to the old file meanwhile, such as
   * a `chmod`, was meant for ours.
   */
  async replaceIfStale(path: string, isWanted: () => boolean): Promise<void> {
    for (let probed = this.#occupant(); probed !== undefined;) {
      this.#assertSocket(probed)
      if (await answers(path)) {
        const problem = `another socket is listening at ${path}`
        throw errnoError("EADDRINUSE", `${problem}: set ipcTakeover to take the path over`)
      }
      if (!isWanted()) return
      const current = this.#occupant()
      if (current && isSameFile(current, probed)) {
        if (current.ctimeMs !== probed.ctimeMs || current.mode !== probed.mode)
          this.#copyRights(current)
        break
      }
      // Someone else has replaced or removed it.
      probed = current
    }
    this.replace()
  }

  /** Call before closing the server, which is what keeps the inode's number from being reused. */
  remove(): void {
    const ours = this.#identity
    this.#identity = undefined
    try {
      const current = ours && this.#occupant()
      if (current && current.ino === ours.ino && current.dev === ours.dev) rmSync(this.#path)
    } catch {
      // The process may have given up its rights since. The next bind replaces a stale file.
    }
  }

  #occupant(): Stats | undefined {
    return lstatSync(this.#path, {throwIfNoEntry: false})
  }

  #copyRights({uid, gid, mode}: Stats): void {
    const draft = lstatSync(this.draft)
    // In a folder such as /tmp the old file may be a stranger's, and the change may be theirs too.
    const isShared = (statSync(dirname(this.#path)).mode & WRITABLE_BY_OTHERS) !== 0
    const isTrusted = uid === draft.uid || !isShared
    chmodSync(this.draft, isTrusted ? mode : mode & draft.mode)
    if (isTrusted && (uid !== draft.uid || gid !== draft.gid)) chownSync(this.draft, uid, gid)
  }

  #assertSocket(occupant: Stats | undefined): void {
    if (occupant?.isSocket() !== false) return
    throw errnoError("EADDRINUSE", `${this.#path} exists and is not a socket`)
  }
}

/** A new file can get the inode of one that has been deleted. */
function isSameFile(a: Stats, b: Stats): boolean {
  return a.ino === b.ino && a.dev === b.dev && a.mtimeMs === b.mtimeMs
}

/** Rejects if it cannot be told, as for want of permission or of a file descriptor. */
function answers(path: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const probe = connect({path}, () => {
      probe.destroy()
      resolve(true)
    })
    probe.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code === "ECONNREFUSED" || error.code === "ENOENT") resolve(false)
      // Its backlog is full, or it is a datagram socket.
      else if (error.code === "EAGAIN" || error.code === "EPROTOTYPE") resolve(true)
      else reject(error)
    })
  })
}
