// The entry file of each worker thread.
import { workerData } from 'node:worker_threads';
import { messageOf } from '#common';
import {
  Call,
  type CallContext,
  contextBelow,
  failure,
  logStray,
  registeredOpenTelemetry,
} from '#core';
import { importFile } from '#loader';
import { type Address, type Declaration, declarationsOf } from './declaration.js';
import { runTask } from './task.js';
import { packOutcome } from './outcome.js';
import { forwardLogs } from './thread-log.js';

process.setSourceMapsEnabled((workerData as { hasSourceMaps: boolean }).hasSourceMaps);
forwardLogs();
process.on('unhandledRejection', (error) => logStray('Unhandled rejection on a thread', error));

export interface ThreadMessage {
  readonly address: Required<Address>;
  readonly task: Uint8Array;
  readonly context?: CallContext;
  /** Shared. The thread takes it to begin the task, or the caller to withdraw it: whoever is first. */
  readonly token: Int32Array;
}

async function find({
  file,
  label,
  ordinal,
}: Required<Address>): Promise<{ declaration: Declaration; exported: unknown[] }> {
  const exported = Object.values(
    await importFile(file).catch((error: unknown) => {
      throw failure(
        'TASK_FAILED',
        `A thread cannot import ${file} to run ${label}: ${messageOf(error)}. Move it to a file that can be imported on its own.`,
      );
    }),
  );
  const declaration = exported
    .flatMap(declarationsOf)
    .find((each) => each.ordinal === ordinal && each.file === file);
  if (declaration) return { declaration, exported };
  throw failure(
    'TASK_FAILED',
    `${label} is not exported from ${file}, so a thread cannot reach it. Export it, or its class, at the top level of that file.`,
  );
}

export default function runOnThread({
  address,
  task,
  context,
  token,
}: ThreadMessage): Promise<Buffer> {
  const call = Call.root({}, { ...context, timeout: undefined });
  // An SDK that is preloaded runs on threads too.
  const api = registeredOpenTelemetry();
  if (api) {
    const span = call.trace.nearestSpan;
    call.trace = call.trace.under(span, (work) => api.context.with(contextBelow(api, span), work));
  }
  return packOutcome(address.label, async () => {
    const { declaration, exported } = await find(address);
    if (Atomics.exchange(token, 0, 1)) return undefined;
    return call.run(() => runTask(declaration, task, exported));
  });
}
