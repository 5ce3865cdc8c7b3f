// What both sides need from SQLite: a file that keeps every commit, and transactions.
const {DatabaseSync} = await import("node:sqlite").catch(() => {
  console.error("This example needs Node 22 or later, for node:sqlite.")
  console.error("Before 22.13 and 23.4, run it with node --experimental-sqlite.")
  process.exit(1)
})

export function openDatabase(file, schema) {
  const db = new DatabaseSync(file)
  db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
  db.exec(schema)
  return db
}

/** Keeps all that `work` writes, or none of it. `work` must not be async. */
export function transaction(db, work) {
  db.exec("BEGIN")
  try {
    work()
    db.exec("COMMIT")
  } catch (error) {
    // After some errors, such as a full disk, SQLite has already rolled back.
    if (db.isTransaction !== false) db.exec("ROLLBACK")
    throw error
  }
}
