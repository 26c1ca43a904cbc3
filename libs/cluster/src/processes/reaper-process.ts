// The program that `Reaper` starts. Its standard input closes when the ingress is gone.
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';

const children = new Set<number>();
const folders: string[] = [];

/** Each child leads a process group, which takes what a plugin has started along. */
function kill(pid: number): void {
  try {
    process.kill(process.platform === 'win32' ? pid : -pid, 'SIGKILL');
  } catch {
    // It has gone by itself.
  }
}

createInterface({ input: process.stdin })
  .on('line', (line) => {
    const { watch, ended, remove } = JSON.parse(line) as {
      watch?: number;
      ended?: number;
      remove?: string;
    };
    if (watch) children.add(watch);
    if (ended && children.delete(ended)) kill(ended);
    if (remove) folders.push(remove);
  })
  .on('close', () => {
    children.forEach(kill);
    for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  });
