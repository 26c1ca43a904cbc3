import { ApiRegistry, Lifecycle } from '#core';
import type { Flags } from '../flags.js';
import { withApp } from '../open-app.js';
import { stdout } from '../stdout.js';
import { compareWith, readContract } from './contract.js';

/** What would fail the boot is thrown, as the boot throws it. */
export async function check(flags: Flags & { contract?: string; strict?: boolean }): Promise<void> {
  const { contract: file, strict = false } = flags;
  const before = file === undefined ? undefined : { file, contract: readContract(file) };
  await withApp(flags, 'check', async (app, logged) => {
    await app.get(Lifecycle).rehearse();
    const { breaks = [], text } = before ? compareWith(before.contract, before.file, app) : {};
    const plugins = app.get(ApiRegistry).plugins.map(({ name }) => name);
    if (!plugins.length && flags.module === undefined)
      logged.push(
        'No plugin is loaded. If the app adds them in code, name its root module with --module.',
      );
    const warnings = [...new Set(logged)];
    const passed = !breaks.length && !(strict && warnings.length);
    const verdict = `${plugins.length} plugin(s), ${warnings.length} warning(s): the check ${passed ? 'passed' : 'failed'}.`;
    const lines = [...warnings.map((warning) => `Warning: ${warning}`), text, verdict];
    // In CI the output is piped, and still read by people.
    const report = flags.json
      ? JSON.stringify({ passed, plugins, warnings, breaks }, null, 2)
      : lines.filter(Boolean).join('\n');
    stdout.write(`${report}\n`);
    if (!passed) process.exitCode = 1;
  });
}
