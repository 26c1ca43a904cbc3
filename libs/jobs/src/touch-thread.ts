// A thread that rewrites one file again and again, so that its time shows that the process lives.
import { writeFileSync } from 'node:fs';
import { workerData } from 'node:worker_threads';

const { file, everyMs } = workerData as { file: string; everyMs: number };

function touch(): void {
  try {
    writeFileSync(file, '');
  } catch {
    // The main thread reports what is wrong with the disk.
  }
}

touch();
setInterval(touch, everyMs);
