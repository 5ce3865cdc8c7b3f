const scale = Number(process.env.FUZZ_SCALE ?? 1)

/** fast-check's settings: seeded and quick, unless `npm run fuzz` asks for more and new cases. */
export function runs(count: number) {
  const seed = Number(process.env.FUZZ_SEED ?? (scale > 1 ? Date.now() : 20_261_220))
  return {numRuns: count * scale, seed}
}
