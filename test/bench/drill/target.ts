import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { IsInt } from 'class-validator';
import { Arg, OnRegister, OnRequest, Plugin, PluginApiService } from 'framex';
import { task } from './task.js';

/** Every run is written down at once, so that one survives the death of its process. */
const ran = (id: string) => (appendFileSync('runs.log', `${id}\n`), id);

class Line {
  @IsInt() count!: number;
}

@Plugin({ name: 'back', version: '1' })
@OnRegister({ numReplicas: 2, maxOngoingRequests: 8 })
export class BackPlugin {
  @OnRequest('/work')
  work(@Arg('id') id: string) {
    return sleep(5, ran(id));
  }

  @OnRequest('/stream', { stream: true })
  async *stream(@Arg('id') id: string, @Arg('count') count: number) {
    ran(id);
    for (let index = 0; index < count; index++) yield sleep(2, id);
  }

  @OnRequest('/stray')
  stray(@Arg('id') id: string) {
    void Promise.reject(new Error('Nobody hears this'));
    return ran(id);
  }

  @OnRequest('/order', { methods: ['POST'] })
  order(@Arg('model', { type: [Line] }) lines: Line[]) {
    return lines.length;
  }

  @OnRequest('/task')
  task(@Arg('id') id: string, @Arg('fatal') fatal: boolean) {
    return task.remote(ran(id), fatal);
  }
}

@Plugin({ name: 'front', version: '1', requiredRemoteApis: ['/api/v1/work', '/upstream'] })
export class FrontPlugin {
  constructor(private readonly api: PluginApiService) {}

  @OnRequest('/via')
  via(@Arg('name') name: string, @Arg('id') id: string) {
    return this.api.callPluginApi(name, { id });
  }
}
