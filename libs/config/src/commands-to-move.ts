import type { Settings } from './settings.js';

/** The commands that move a service's store and jobs, each with the flags that pick its place. */
export function commandsToMove(
  { sources: { configFile } }: Settings,
  from: string,
  to: string,
): string {
  const config = configFile ? ` --config '${configFile}'` : '';
  return `npx framex store export backup.jsonl${config}${from} && npx framex store import backup.jsonl${config}${to}`;
}
