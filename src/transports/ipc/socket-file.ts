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
import {errnoError} from "../../util/errors.js"

/** The size of `sun_path`, less its NUL. Node would silently truncate a longer path. */
export const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103

const WRITABLE_BY_OTHERS = 0o022

/**
 * The file of a listening Unix socket. Node deletes the path that it listened at when the server
 * closes or the program ends, even if another socket has been bound there since. So Node listens at
 * a temporary name (`tempPath`), and this class creates and removes the real path.
 */
export class SocketFile {
  readonly tempPath: string
  readonly #path: string
  /** Set while the path is ours. */
  #ownStats: Stats | undefined

  constructor(path: string) {
    if (path.endsWith("/")) throw errnoError("ENOENT", `${path} names a folder, not a socket`)
    const folder = path.slice(0, path.lastIndexOf(basename(path)))
    const name = `~${Math.random().toString(36).slice(2)}`
    this.tempPath = folder + name.slice(0, MAX_PATH_BYTES - Buffer.byteLength(folder))
    // The program may change its directory.
    this.#path = resolve(path)
  }

  /** Moves the socket from its temporary name to the real path. Returns false if that is taken. */
  claim(): boolean {
    const stats = lstatSync(this.tempPath)
    try {
      linkSync(this.tempPath, this.#path)
    } catch {
      if (this.#statPath() !== undefined) return false
      // This file system has no hard links.
      renameSync(this.tempPath, this.#path)
    }
    rmSync(this.tempPath, {force: true})
    this.#ownStats = stats
    return true
  }

  /** Replaces the file atomically, so that a client always finds the old socket or the new. */
  replace(): void {
    this.#assertSocket(this.#statPath())
    const stats = lstatSync(this.tempPath)
    renameSync(this.tempPath, this.#path)
    this.#ownStats = stats
  }

  /**
   * Replaces the file if it is a socket that nobody listens on, and throws otherwise. The check is
   * asynchronous, so it ends after `bindSync` has returned. A `chmod` or `chown` that the program
   * applies to the old file meanwhile was meant for ours, and is copied to it.
   */
  async replaceIfStale(path: string, isWanted: () => boolean): Promise<void> {
    for (let probed = this.#statPath(); probed !== undefined;) {
      this.#assertSocket(probed)
      if (await hasListener(path)) {
        const problem = `another socket is listening at ${path}`
        throw errnoError("EADDRINUSE", `${problem}: set ipcTakeover to take the path over`)
      }
      if (!isWanted()) return
      const current = this.#statPath()
      if (current && isSameFile(current, probed)) {
        if (current.ctimeMs !== probed.ctimeMs || current.mode !== probed.mode)
          this.#copyPermissions(current)
        break
      }
      // Someone else has replaced or removed it.
      probed = current
    }
    this.replace()
  }

  /** Call before closing the server, which is what keeps the inode's number from being reused. */
  remove(): void {
    const ours = this.#ownStats
    this.#ownStats = undefined
    try {
      const current = ours && this.#statPath()
      if (current && current.ino === ours.ino && current.dev === ours.dev) rmSync(this.#path)
    } catch {
      // The process may have dropped its privileges since. The next bind replaces a stale file.
    }
  }

  #statPath(): Stats | undefined {
    return lstatSync(this.#path, {throwIfNoEntry: false})
  }

  #copyPermissions({uid, gid, mode}: Stats): void {
    const tempPath = lstatSync(this.tempPath)
    // In a folder such as /tmp, another user may own the old file and may have made the change.
    const isShared = (statSync(dirname(this.#path)).mode & WRITABLE_BY_OTHERS) !== 0
    const isTrusted = uid === tempPath.uid || !isShared
    chmodSync(this.tempPath, isTrusted ? mode : mode & tempPath.mode)
    if (isTrusted && (uid !== tempPath.uid || gid !== tempPath.gid))
      chownSync(this.tempPath, uid, gid)
  }

  #assertSocket(existing: Stats | undefined): void {
    if (existing?.isSocket() !== false) return
    throw errnoError("EADDRINUSE", `${this.#path} exists and is not a socket`)
  }
}

/** A new file can get the inode of one that has been deleted. */
function isSameFile(a: Stats, b: Stats): boolean {
  return a.ino === b.ino && a.dev === b.dev && a.mtimeMs === b.mtimeMs
}

/** Rejects if the probe is inconclusive, as when permission or a file descriptor is lacking. */
function hasListener(path: string): Promise<boolean> {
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
