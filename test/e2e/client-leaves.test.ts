// What goes on when a client leaves. `call-model.test.ts` has the rule itself, on random programs.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { inBothModes } from '../support/modes.js';
import { fixture, launchApp, type Service, serving, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

const BANK = fixture('leaving');

/** Sends a request, and leaves once the service has logged `after`. */
async function leave(service: Service, path: string, after: string, options = {}) {
  const client = new AbortController();
  service.send(path, { method: 'POST', signal: client.signal, ...options }).catch(() => undefined);
  await service.waitFor(new RegExp(after));
  client.abort();
}

inBothModes([BANK], {}, (service) => {
  test.each([
    ['an API', '/api/v1/transfer?id=api', 'api'],
    ["a plugin's controller", '/plugins/bank/teller?id=teller', 'teller'],
  ])('a transfer by %s is completed', async (_, path, id) => {
    await leave(service, path, `debiting ${id}`);
    await service.waitFor(new RegExp(`credited ${id}`));
    expect(service.seen.output).not.toContain(`${id}: CALL_CANCELLED`);
  });

  test('a failure after the client has left is logged, and stopping at the signal is not', async () => {
    await leave(service, '/api/v1/stopping', 'waiting for stopping');
    await leave(service, '/api/v1/transfer?id=broken', 'debiting broken');
    await service.waitFor(/POST \/api\/v1\/transfer failed[^]*the ledger is full/);
    expect(service.seen.output).not.toContain('/stopping failed');
  });

  test("the request's deadline still holds", async () => {
    const headers = { 'x-framex-timeout': '2' };
    await leave(service, '/api/v1/transfer?id=late&ms=60000', 'debiting late', { headers });
    expect((await service.waitFor(/late: (\w+)/))[1]).toBe('DEADLINE_EXCEEDED');
  });

  test('a request that still waits for a place is dropped', async () => {
    const first = service.send('/api/v1/counter?id=first', { method: 'POST' });
    await service.waitFor(/debiting first/);
    const signal = AbortSignal.timeout(300);
    await service.send('/api/v1/counter?id=queued', { method: 'POST', signal }).catch(() => null);
    await first;
    await service.data('/api/v1/counter?id=third', { method: 'POST' });
    expect(service.seen.output).not.toContain('debiting queued');
  });

  test('a client that leaves during a guard stops a read, and aborts only the signal of a write', async () => {
    await leave(service, '/api/v1/guarded?id=read', 'guarding read', { method: 'GET' });
    await leave(service, '/api/v1/guarded?id=write', 'guarding write');
    await service.waitFor(/write: CALL_CANCELLED[^]*credited write/);
    expect(service.seen.output).not.toContain('read: ');
  });

  test.each(['events', 'written'])('a POST that streams stops at once: %s', async (id) => {
    await leave(service, `/api/v1/${id}?id=${id}`, `debiting ${id}`);
    expect((await service.waitFor(new RegExp(`${id}: (\\w+)`)))[1]).toBe('CALL_CANCELLED');
  });

  test('a shutdown waits for a write whose client has left', async () => {
    await leave(service, '/api/v1/transfer?id=last&ms=1500', 'debiting last');
    await sleep(100);
    service.child.kill('SIGTERM');
    await service.closed;
    expect(service.seen.output).toContain('credited last');
  });
});

inBothModes(
  [BANK],
  {
    MCP: '{"enable":true,"expose":["bank.Bank.move","/api/v1/transfer"]}',
    AUTH__RULES: '{"/mcp":"public"}',
  },
  (service) => {
    test.each(['bank_Bank_move', 'post_transfer'])('the MCP tool %s is completed', async (name) => {
      await leave(service, '/mcp', `debiting ${name}`, {
        headers: { accept: 'application/json, text/event-stream' },
        json: {
          jsonrpc: '2.0',
          id: 1,
          method: 'tools/call',
          params: { name, arguments: { id: name } },
        },
      });
      await service.waitFor(new RegExp(`credited ${name}|${name}: \\w+`));
      expect(service.seen.output).not.toContain(`${name}: CALL_CANCELLED`);
    });
  },
);

test("a transfer by a controller of the app's own is completed", async () => {
  const cwd = folderWith({
    'app.ts': `
      import { Module } from '@nestjs/common';
      import { FramexModule } from 'framex';
      import { Ledger, Teller, Transfers } from '${BANK}.js';
      @Module({ imports: [FramexModule.forRoot({ plugins: [Ledger] })], controllers: [Teller], providers: [Transfers] })
      export class AppModule {}`,
  });
  const service = await serving(launchApp(`${cwd}/app.ts`, { cwd }));
  await leave(service, '/teller?id=own', 'debiting own');
  await service.waitFor(/credited own/);
  expect(service.seen.output).not.toContain('own: CALL_CANCELLED');
});

test.skipIf(!NATS)("a call by name is completed when its caller's process dies", async () => {
  const service = await startService(['--use-cluster', '--load-plugins', BANK], {
    cwd: folderWith(),
  });
  const reply = service.send('/api/v1/branch?id=orphan', { method: 'POST' });
  const [, pid] = await service.waitFor(/branch (\d+)[^]*debiting orphan/);
  process.kill(Number(pid), 'SIGKILL');
  expect((await reply).body.code).toBe('REPLICA_LOST');
  await service.waitFor(/credited orphan|orphan: \w+/);
  expect(service.seen.output).not.toContain('orphan: CALL_CANCELLED');
});
