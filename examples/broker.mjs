// A broker that spreads requests over a pool of worker threads.
import {isMainThread, Worker, workerData} from "node:worker_threads"
import {Dealer, Proxy, Reply, Request, Router} from "purezmq"

const WORKERS = "inproc://workers"

if (isMainThread) {
  const broker = new Proxy(new Router(), new Dealer())
  await broker.frontEnd.bind("tcp://127.0.0.1:*")
  await broker.backEnd.bind(WORKERS)
  const workers = ["A", "B"].map(name => new Worker(new URL(import.meta.url), {workerData: name}))
  await broker.backEnd.waitForPeers(workers.length)
  const running = broker.run()

  const client = new Request()
  client.connect(broker.frontEnd.lastEndpoint)
  for (const number of [1, 2, 3, 4]) console.log(String(await client.request(number)))

  client.close()
  broker.terminate()
  await Promise.all([running, ...workers.map(worker => worker.terminate())])
} else {
  const jobs = new Reply()
  jobs.connect(WORKERS)
  await jobs.serve(([job]) => `${job} squared is ${Number(job) ** 2}, says worker ${workerData}`)
}
