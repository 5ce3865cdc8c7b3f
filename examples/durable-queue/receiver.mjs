// The receiver of a durable queue. It adds each deposit to a balance once, however often it comes.
import {Router} from "purezmq"
import {openDatabase, transaction} from "./database.mjs"

const [file = "receiver.db", endpoint = "tcp://127.0.0.1:5555"] = process.argv.slice(2)

const db = openDatabase(
  file,
  `CREATE TABLE IF NOT EXISTS seen (id TEXT PRIMARY KEY) STRICT;
   CREATE TABLE IF NOT EXISTS account (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL) STRICT;
   INSERT OR IGNORE INTO account VALUES (1, 0)`,
)
const remember = db.prepare("INSERT OR IGNORE INTO seen VALUES (?)")
const deposit = db.prepare("UPDATE account SET balance = balance + ?")
const account = db.prepare("SELECT balance FROM account")

const router = new Router()
await router.bind(endpoint)
process.once("SIGTERM", () => router.drain())
console.log(`listening on ${router.lastEndpoint}`)

await router.serve(([id, amount]) => {
  // The id and the work are committed together, so a crash cannot leave one without the other.
  transaction(db, () => {
    const isNew = remember.run(String(id)).changes === 1
    if (isNew) deposit.run(Number(amount))
  })
  console.log(`the balance is ${account.get().balance}`)
  // A duplicate is acknowledged too: its sender is still waiting to hear.
  return "done"
})

db.close()
