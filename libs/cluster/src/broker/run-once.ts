import type { StoreBackend } from '#core';
import { tokenOf } from '../wire/subjects.js';
import type { Switchboard } from '../wire/switchboard.js';

interface Lease {
  readonly tick: number;
  /** The member that is still running that tick. */
  readonly holder?: string;
}

/** Runs a timer's tick on the one member that wins its lease. A dead holder's lease is free. */
export async function runOnce(
  leases: StoreBackend,
  board: Switchboard,
  name: string,
  tick: number,
  work: () => Promise<void>,
): Promise<void> {
  const key = `lease.${tokenOf(name)}`;
  const read = async (): Promise<Partial<Lease> & { revision: number }> => {
    const entry = await leases.read(key);
    return entry
      ? { ...(JSON.parse(Buffer.from(entry.bytes).toString()) as Lease), revision: entry.revision }
      : { revision: 0 };
  };
  const write = (lease: Lease, revision: number): Promise<boolean> =>
    leases.swap(key, Buffer.from(JSON.stringify(lease)), revision);

  const { tick: last = -Infinity, holder, revision } = await read();
  if (
    last >= tick ||
    (holder && holder !== board.id && (await board.probe(holder, [], 500)) !== 'absent')
  )
    return;
  if (!(await write({ tick, holder: board.id }, revision))) return;
  try {
    await work();
  } finally {
    const now = await read();
    if (now.holder === board.id) await write({ tick }, now.revision);
  }
}
