import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import fc from 'fast-check';

Logger.overrideLogger(false);
// Seeded, so that a failure repeats. `npm run fuzz` goes deeper, and FUZZ_SEED elsewhere.
fc.configureGlobal({
  seed: Number(process.env.FUZZ_SEED ?? 20261220),
  numRuns: Number(process.env.FUZZ_RUNS ?? 200),
});
