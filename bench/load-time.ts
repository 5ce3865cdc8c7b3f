const start = process.hrtime.bigint()
module.require(process.argv[2])
process.stdout.write(String(Number(process.hrtime.bigint() - start) / 1e6))
