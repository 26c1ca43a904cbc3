import { IsInt, IsString } from 'class-validator';
import { Arg, OnRequest, Plugin, PluginApiService } from 'framex';

class Item {
  @IsInt() id!: number;
  @IsString() name!: string;
}

@Plugin({ name: 'bench', version: '1' })
export class BenchPlugin {
  @OnRequest('/say')
  say(@Arg('message') message: string) {
    return message;
  }

  @OnRequest('/items', { methods: ['POST'] })
  save(@Arg('model') item: Item) {
    return item.name;
  }
}

@Plugin({ name: 'caller', version: '1', requiredRemoteApis: ['/api/v1/say'] })
export class CallerPlugin {
  constructor(readonly api: PluginApiService) {}
}

/** Plugins of one API each. */
export function fillers(count: number) {
  return Array.from({ length: count }, (_, index) => {
    @Plugin({ name: `filler${index}`, version: '1' })
    class Filler {
      @OnRequest(`/filler${index}/{id}`)
      get(@Arg('id') id: number) {
        return id;
      }
    }
    return Filler;
  });
}
