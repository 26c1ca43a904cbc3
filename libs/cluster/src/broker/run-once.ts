import type { StoreBackend } from '#core';
import { tokenOf } from '../wire/subjects.js';
import type { Channels } from '../wire/channels.js';

const PROMPT_MS = 1000;

interface Lease {
  readonly tick: number;
  /** The member that is still running that tick. */
  readonly holder?: string;
}

/** Runs a timer's tick on the one member that wins its lease. A dead holder's lease is free. */
export async function runOnce(
  leases: StoreBackend,
  channels: Channels,
  name: string,
  tick: number,
  work: () => Promise<void>,
): Promise<void> {
  const key = `lease.${tokenOf(name)}`;
  const read = async (): Promise<Partial<Lease> & { revision: number }> => {
    const { bytes, revision = 0 } = (await leases.read(key)) ?? {};
    return { ...(bytes && (JSON.parse(Buffer.from(bytes).toString()) as Lease)), revision };
  };
  const write = (lease: Lease, revision: number): Promise<boolean> =>
    leases.swap(key, Buffer.from(JSON.stringify(lease)), revision);

  const asked = Date.now();
  const { tick: last = -Infinity, holder, revision } = await read();
  // Leases are in the brokers' memory. If they were lost while we waited, another member may have run this tick.
  if (!revision && Date.now() - asked > PROMPT_MS) return;
  if (
    last >= tick ||
    (holder &&
      holder !== channels.id &&
      (await channels.watchdog.probe(holder, [], 500)) !== 'absent')
  )
    return;
  if (!(await write({ tick, holder: channels.id }, revision))) return;
  try {
    await work();
  } finally {
    const now = await read();
    if (now.holder === channels.id) await write({ tick }, now.revision);
  }
}
