// Fills the store of the environment's settings, or pages through it. Prints the milliseconds as JSON.
import assert from 'node:assert';
import { FramexFactory, FramexModule, Plugin, PluginStore } from 'framex';

@Plugin({ name: 'paging', version: '1' })
class PagingPlugin {
  constructor(readonly store: PluginStore) {}
}

const [task, size] = [process.argv[2], Number(process.argv[3])];
const app = await FramexFactory.create(
  FramexModule.forRoot({ plugins: [PagingPlugin], configFile: false }),
  { logger: false },
);
const { store } = (await app.init()).get(PagingPlugin);

const began = performance.now();
if (task === 'fill') {
  for (let at = 0; at < size; at += 250)
    await Promise.all(
      Array.from({ length: 250 }, (_, index) => store.set(`order/${at + index}`, { sum: index })),
    );
} else {
  let [count, after] = [0, ''];
  for (let page; (page = await store.list('order/', { limit: 100, after })).length;) {
    assert(page[0].key > after);
    [count, after] = [count + page.length, page.at(-1).key];
  }
  assert.equal(count, size);
}
console.log(performance.now() - began);
await app.close();
