import type { CallRecord } from './call-history.js';

/** A request's calls, each after its caller and with its depth. A call that was sent to a replica shows once, as it ran there. */
export function callTree(records: readonly CallRecord[]): (CallRecord & { depth: number })[] {
  const sorted = records.toSorted((a, b) => a.at - b.at);
  const marks = new Set<string | undefined>(records.map(({ mark }) => mark));
  const below = (
    record: CallRecord,
    depth: number,
    kind = record.kind,
  ): ReturnType<typeof callTree> => {
    const callees = sorted.filter(({ parent }) => parent === record.mark);
    const [first] = callees;
    const wasSent = callees.length === 1 && first?.api === record.api && first.pid !== record.pid;
    if (wasSent && !record.failure) return below(first, depth, kind === 'sent' ? first.kind : kind);
    return [{ ...record, kind, depth }, ...callees.flatMap((callee) => below(callee, depth + 1))];
  };
  // A caller may have been forgotten, or have gone with its process.
  return sorted.filter(({ parent }) => !marks.has(parent)).flatMap((root) => below(root, 0));
}
