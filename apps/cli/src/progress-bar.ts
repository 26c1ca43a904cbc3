import type { Progress } from '#store';

const WIDTH = 30;
const REDRAW_MS = 100;

/** Shows a bar on standard error while the work runs, if that is a terminal. */
export async function withProgressBar<T>(
  label: string,
  work: (progress?: Progress) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY) return work();
  let drawnAt = 0;
  const draw = (line: string): void => void stderr.write(`\r${line}\x1b[K`);
  return work((done, total) => {
    if (Date.now() - drawnAt < REDRAW_MS) return;
    drawnAt = Date.now();
    const share = Math.min(done / total, 1);
    const bar = '#'.repeat(Math.round(share * WIDTH)).padEnd(WIDTH, '-');
    draw(`${label} [${bar}] ${Math.floor(share * 100)}%, ${done} records`);
  }).finally(() => draw(''));
}
