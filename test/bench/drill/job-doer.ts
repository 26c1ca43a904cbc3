import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Arg, OnBusEvent, OnRequest, Plugin } from 'framex';

async function work(n: number) {
  const note = (step: string) =>
    appendFileSync('runs.log', `${step} ${n} ${process.pid} ${Date.now()}\n`);
  note('began');
  await sleep(100);
  note('ended');
}

@Plugin({ name: 'doer', version: '1' })
export class DoerPlugin {
  @OnRequest('/job')
  job(@Arg('n') n: number) {
    return work(n);
  }

  @OnBusEvent('used', { durable: true })
  event({ n }: { n: number }) {
    return work(n);
  }
}
