// A thread that rewrites one file again and again, so that its time shows that the process lives.
import { writeFileSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';

const { file, everyMs } = workerData as { file: string; everyMs: number };

function touch(): void {
  try {
    writeFileSync(file, '');
    parentPort?.postMessage(undefined);
  } catch (error) {
    parentPort?.postMessage((error as Error).message);
  }
}

touch();
setInterval(touch, everyMs);
