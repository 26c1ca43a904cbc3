import { beforeAll, expect, test } from 'vitest';
import { ARGUMENTS, RESULTS } from '../fixtures/tool-shapes.js';
import { ALL_TOOLS, mcpClientOf } from '../support/mcp.js';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';

inBothModes([fixture('tool-shapes.ts')], ALL_TOOLS, (service) => {
  let mcp: Awaited<ReturnType<typeof mcpClientOf>>;
  beforeAll(async () => void (mcp = await mcpClientOf(service.url)));
  const bothWays = (name: string) => [`post_${name}`, `shapes_${name}`];
  const schemaOf = (name: string): any =>
    mcp.tools.find((tool) => tool.name === name)!.outputSchema;

  test.each(Object.keys(RESULTS))("the SDK's client gets the result of %s", async (name) => {
    const [, result, json = result] = RESULTS[name];
    const isObject = typeof json === 'object' && json && !Array.isArray(json);
    for (const tool of bothWays(`gives_${name}`)) {
      const { isError, content, structuredContent } = await mcp.call(tool);
      const text = typeof json === 'string' ? json : JSON.stringify(json);
      expect({ isError, content }).toEqual({ content: [{ type: 'text', text }] });
      const isWrapped = !isObject || schemaOf(tool).required?.includes('result');
      expect(structuredContent).toMatchObject(isWrapped ? { result: json } : json);
    }
  });

  test("a schema's types and required fields are promised", () => {
    expect(schemaOf('get_changed')).toEqual({
      type: 'object',
      properties: { id: { type: 'integer' } },
      required: ['id'],
    });
  });

  test('a result that a hook has changed past its schema is a tool error that holds it', async () => {
    expect(await mcp.call('get_changed')).toMatchObject({
      isError: true,
      content: [{ text: '{"id":"one"}' }, { text: expect.stringContaining('id must be integer') }],
    });
  });

  test.each(Object.keys(ARGUMENTS))(
    'an argument of %s may be sent as it is, or as JSON text',
    async (name) => {
      const [, model] = ARGUMENTS[name];
      for (const tool of bothWays(`takes_${name}`))
        for (const given of [model, JSON.stringify(model)])
          expect((await mcp.call(tool, { model: given })).structuredContent).toEqual({ model });
    },
  );

  test('text stays text where text is taken, and what is no JSON is refused', async () => {
    for (const tool of bothWays('takes_text'))
      expect((await mcp.call(tool, { model: '{"a":1}' })).structuredContent).toEqual({
        model: '{"a":1}',
      });
    for (const tool of bothWays('takes_dto'))
      for (const model of ['{"id":', '{"id":1},{"id":2}', '{"id":9007199254740993}'])
        expect(JSON.parse((await mcp.call(tool, { model })).content[0].text).status).toBe(422);
  });

  test('JSON text is parsed at any depth, except where text is taken', async () => {
    const [id, json] = [{ id: 1 }, JSON.stringify];
    const kept = { note: json(id), either: json(id) };
    const model = {
      lines: json([json({ item: json({ id: '1' }), ...kept })]),
      byName: { a: json(id) },
      pair: ['1', '1'],
      tree: { children: [json({ children: '[]' })] },
      any: '1',
    };
    for (const tool of bothWays('takes_nested'))
      expect((await mcp.call(tool, { model })).structuredContent?.model).toEqual({
        lines: [{ item: id, ...kept }],
        byName: { a: id },
        pair: ['1', 1],
        tree: { children: [{ children: [] }] },
        any: '1',
      });
    for (const tool of bothWays('takes_filter')) {
      const call = (owner: string) => mcp.call(tool, { model: { owner } });
      expect((await call(json(id))).structuredContent).toEqual({ model: { owner: id } });
      expect((await call('{"id":9007199254740993}')).isError).toBe(true);
    }
  });

  test("an argument has a name that models take, in the tool's schema, calls and errors", async () => {
    const { properties, required } = mcp.tools.find(
      ({ name }) => name === 'get_renamed',
    )!.inputSchema;
    const [size, ...others] = Object.keys(properties!);
    expect([size, others, required]).toEqual([
      expect.stringMatching(/^filter_size_[\da-f]{8}$/),
      ['filter_size', 'top', 'dryRun'],
      [size],
    ]);
    expect(
      (await mcp.call('get_renamed', { [size]: '1', filter_size: 'a', top: 'b' }))
        .structuredContent,
    ).toEqual({ size: 1, plain: 'a', top: 'b', dryRun: false });
    for (const args of [{}, { [size]: 'large' }])
      expect(JSON.parse((await mcp.call('get_renamed', args)).content[0].text)).toMatchObject({
        message: expect.stringContaining(`query.${size}:`),
        data: { detail: [{ loc: ['query', size] }] },
      });
  });

  test('an unknown argument is refused, with the name that is near it', async () => {
    for (const [tool, args, near] of [
      ['get_renamed', { dry_run: true }, 'dryRun'],
      ['shapes_takes_mode', { model: 'a' }, 'mode'],
      ['shapes_takes_number', { model: 1, modle: 2 }, 'model'],
    ] as const)
      expect(JSON.parse((await mcp.call(tool, args)).content[0].text)).toMatchObject({
        status: 422,
        message: expect.stringContaining(`Did you mean "${near}"?`),
        data: { detail: [{ loc: ['args', Object.keys(args).at(-1)] }] },
      });
  });

  test('an object may be an argument in the query', async () => {
    const owner = { id: 1 };
    expect((await mcp.call('get_filtered', { owner })).structuredContent).toEqual({ owner });
  });
});
