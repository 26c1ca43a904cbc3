import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RouteTable } from './route-table.js';

const pathOf = (...segments: string[]) =>
  fc
    .array(fc.constantFrom(...segments), { minLength: 1, maxLength: 3 })
    .map((parts) => `/${parts.join('/')}`);

test('finds the matching route whose literals come earliest, as a scan of all would', () => {
  fc.assert(
    fc.property(
      fc.uniqueArray(pathOf('a', 'b', '{x}'), { maxLength: 20 }),
      pathOf('a', 'b', 'c', ''),
      (templates, path) => {
        const table = new RouteTable<string>();
        for (const template of templates) table.add('GET', template, template);
        const [best] = templates
          .filter((template) => new RegExp(`^${template.replaceAll('{x}', '[^/]+')}$`).test(path))
          .sort();
        expect([
          table.find('GET', path)?.value,
          table.find('PUT', path),
          table.methodsAt(path),
        ]).toEqual([best, undefined, best ? ['GET'] : []]);
      },
    ),
  );
});

test('a literal matches as a client must send it, and in no other encoding', () => {
  const table = new RouteTable<number>();
  table.add('GET', '/café/{name}.json', 1);
  expect(table.find('HEAD', '/caf%c3%a9/a%2Fb.c.json')).toEqual({
    value: 1,
    params: { name: 'a%2Fb.c' },
  });
  expect(table.find('GET', '/%63af%C3%A9/a.json')).toBeUndefined();
});
