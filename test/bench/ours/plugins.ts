import { setTimeout as sleep } from 'node:timers/promises';
import { Type } from 'class-transformer';
import { IsInt, IsString, MaxLength, Min, ValidateNested } from 'class-validator';
import { z } from 'zod';
import { ROWS } from '../../peers/dist/work.js';
import { Arg, OnRequest, Plugin, PluginApiService } from 'framex';

class Item {
  @IsInt() id!: number;
  @IsString() name!: string;
}

class Line {
  @IsString() @MaxLength(32) sku!: string;
  @IsInt() @Min(1) count!: number;
}

class Order {
  @IsString() customer!: string;
  @ValidateNested({ each: true }) @Type(() => Line) lines!: Line[];
}

const order = z.object({
  customer: z.string(),
  lines: z.array(z.object({ sku: z.string().max(32), count: z.int().min(1) })),
});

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

  @OnRequest('/rows')
  rows() {
    return ROWS;
  }

  @OnRequest('/orders', { methods: ['POST'] })
  order(@Arg('model') { customer }: Order) {
    return customer;
  }

  @OnRequest('/zod-orders', { methods: ['POST'] })
  zodOrder(@Arg('model', { schema: order }) { customer }: z.infer<typeof order>) {
    return customer;
  }

  @OnRequest('/work')
  work() {
    return sleep(Number(process.env.WORK_MS), 'hello');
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
