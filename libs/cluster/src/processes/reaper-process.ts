// The program that `Reaper` starts. Its standard input closes when the ingress is gone.
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';

const children = new Set<number>();
const folders: string[] = [];

createInterface({ input: process.stdin })
  .on('line', (line) => {
    const { watch, forget, remove } = JSON.parse(line) as {
      watch?: number;
      forget?: number;
      remove?: string;
    };
    if (watch) children.add(watch);
    if (forget) children.delete(forget);
    if (remove) folders.push(remove);
  })
  .on('close', () => {
    for (const pid of children) {
      try {
        // Each leads a process group, which takes what a plugin has started along.
        process.kill(process.platform === 'win32' ? pid : -pid, 'SIGKILL');
      } catch {
        // It has gone by itself.
      }
    }
    for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  });
