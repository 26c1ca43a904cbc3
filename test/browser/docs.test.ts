import {
  ApiExcludeEndpoint,
  ApiOperation,
  ApiProperty,
  ApiQuery,
  ApiResponse,
} from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsEmail, IsIn, IsInt, IsOptional, IsString, Max } from 'class-validator';
import { Arg, OnRequest, Plugin } from 'framex';
import { describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { expectValidDocument } from '../support/openapi.js';
import { fixture, ROOT, startService } from '../support/process.js';
import { CHROMIUM, openPage } from '../support/programs.js';
import { folderWith } from '../support/folder.js';

const HTML = 'Use <b id="live">bold</b> & <img src="x" onerror="window.injected = true">';

function shop() {
  class Item {
    @IsInt() @Max(9) count: number = 1;
    @IsIn(['red', 'green']) colour!: string;
    @IsOptional() @IsEmail() @ApiProperty({ description: 'Who to tell' }) email?: string;
    @Type(() => Item) parts: Item[] = [];
  }
  @Plugin({
    name: 'shop',
    version: '1.2.3',
    description: HTML,
    author: 'team-a',
    url: 'https://example.com/shop',
  })
  class ShopPlugin {
    @OnRequest('/shop', { methods: ['POST', 'PUT'], returns: Item }) add(@Arg('model') item: Item) {
      return item;
    }
    @OnRequest('/shop/all', { methods: ['POST'] }) addAll(
      @Arg('model', { type: [Item] }) items: Item[],
    ) {
      return items;
    }
  }
  return ShopPlugin;
}

function library() {
  class Item {
    @IsString() title!: string;
  }
  class Receipt {
    @ApiProperty({ nullable: true }) code!: string;
  }
  @Plugin({ name: 'library', version: '1' })
  class LibraryPlugin {
    @OnRequest('/library/{shelf}', { methods: ['POST'] })
    @ApiOperation({ summary: 'Shelves a book', deprecated: true })
    @ApiQuery({ name: 'copies', description: 'How many' })
    @ApiResponse({ status: 200, type: Receipt })
    add(
      @Arg('shelf') _shelf: number,
      @Arg('copies', { default: 1 }) _copies: number,
      @Arg('model') item: Item,
    ) {
      return item;
    }

    @OnRequest('/library') @ApiExcludeEndpoint() hidden() {}
  }
  return LibraryPlugin;
}

const start = () =>
  startApp({
    plugins: [shop(), library()],
    settings: { loadBuiltinPlugins: ['echo'], auth: { rules: { '/api/v1/echo': ['echo-key'] } } },
  });
const shot = (page, name: string) => page.screenshot({ path: `${ROOT}test/.output/${name}.png` });

describe('the OpenAPI document', () => {
  const load = async () => {
    const { body: document } = await (await start()).send('/api/v1/openapi.json');
    const resolve = ({ $ref }) => document.components.schemas[$ref.split('/').at(-1)];
    return {
      document,
      resolve,
      bodyOf: (path: string) =>
        resolve(document.paths[path].post.requestBody.content['application/json'].schema),
    };
  };

  test('is valid, and has a tag per plugin and a status block', async () => {
    const { document } = await load();
    await expectValidDocument(document);
    expect(document.tags.find(({ name }) => name === 'shop').description).toContain(
      'By team-a · v1.2.3 · [Source](https://example.com/shop)',
    );
    expect(document.info.description).toMatch(/Uptime[^]*\d+h \d+m \d+s/);
  });

  test('takes schemas from validators, and keeps two classes of one name apart', async () => {
    const { bodyOf, resolve } = await load();
    const item = bodyOf('/api/v1/shop');
    expect(item).toMatchObject({
      required: ['colour'],
      properties: {
        count: { type: 'integer', maximum: 9, default: 1 },
        colour: { enum: ['red', 'green'] },
        email: {
          anyOf: [{ type: 'string', format: 'email' }, { type: 'null' }],
          description: 'Who to tell',
        },
      },
    });
    expect(resolve(item.properties.parts.items)).toBe(item);
    expect(Object.keys(bodyOf('/api/v1/library/{shelf}').properties)).toEqual(['title']);
  });

  test("stays plain enough for Python FrameX's proxy", async () => {
    const { document, bodyOf } = await load();
    expect(bodyOf('/api/v1/shop/all').type).toBe('array');
    expect(document.paths['/api/v1/echo'].get.parameters).toEqual([
      { name: 'message', in: 'query', required: true, schema: { type: 'string' } },
    ]);
    expect(
      JSON.stringify([document.paths['/api/v1/echo_model'], bodyOf('/api/v1/echo_model')]),
    ).not.toMatch(/allOf|oneOf|"type":\[/);
  });

  test("follows Swagger's decorators", async () => {
    const { document, resolve } = await load();
    const operation = document.paths['/api/v1/library/{shelf}'].post;
    expect(operation).toMatchObject({
      summary: 'Shelves a book',
      deprecated: true,
      tags: ['library'],
    });
    expect(operation.parameters).toMatchObject([
      { name: 'shelf', schema: { type: 'number' } },
      {
        name: 'copies',
        description: 'How many',
        required: false,
        schema: { type: 'number', default: 1 },
      },
    ]);
    expect(
      resolve(operation.responses[200].content['application/json'].schema.properties.data)
        .properties.code.type,
    ).toEqual(['string', 'null']);
    expect(document.paths).not.toHaveProperty(['/api/v1/library']);
  });
});

describe.skipIf(!CHROMIUM)('in a browser', () => {
  test('Swagger UI shows a lock, and "Authorize" and "Try it out" work, with no outside request', async () => {
    const [{ url }, { page, outside, errors }] = await Promise.all([start(), openPage()]);
    await page.goto(`${url}/docs`);
    const echo = page.locator('#operations-echo-get_api_v1_echo');
    await page.getByText(HTML).waitFor();
    expect([
      await echo.locator('.authorization__btn').count(),
      await page.locator('.authorization__btn').count(),
    ]).toEqual([1, 1]);
    await shot(page, 'swagger');

    await echo.locator('.opblock-summary-control').click();
    await echo.getByRole('button', { name: 'Try it out' }).click();
    await echo.getByPlaceholder('message').fill('from the browser');
    const execute = async (text: string) => {
      await echo.getByRole('button', { name: 'Execute' }).click();
      await echo.locator('.live-responses-table').getByText(text).first().waitFor();
    };
    await execute('UNAUTHORIZED');
    await page.getByRole('button', { name: 'Authorize', exact: true }).click();
    await page.locator('.modal-ux input').fill('echo-key');
    await page.locator('.modal-ux button.authorize').click();
    await page.locator('.modal-ux .btn-done').click();
    await execute('from the browser');
    expect([outside, errors, await page.locator('#live').count()]).toEqual([[], [], 0]);
  });

  test('Redoc renders with no outside request, and HTML stays text', async () => {
    const [{ url }, { page, outside, errors }] = await Promise.all([start(), openPage()]);
    await page.goto(`${url}/redoc`);
    await page.getByText(HTML).waitFor();
    await shot(page, 'redoc');
    expect([outside, errors, await page.locator('#live').count()]).toEqual([[], [], 0]);
  });

  test.each(['docs', 'redoc'])(
    'a README shows in /%s, and can neither run script nor load from outside',
    async (path) => {
      const [{ url }, { page }] = await Promise.all([
        startService(['--load-plugins', fixture('facilities/orders')], { cwd: folderWith() }),
        openPage(),
      ]);
      const blocked: string[] = [];
      page.on('requestfailed', (request) => blocked.push(request.failure()!.errorText));
      await page.goto(`${url}/${path}`);
      await page.locator('strong', { hasText: 'taken' }).waitFor();
      expect([
        await page.evaluate('window.injected'),
        await page.locator('a[href^="javascript"], img[onerror]').count(),
      ]).toEqual([undefined, 0]);
      await expect.poll(() => [...new Set(blocked)]).toEqual(['csp']);
    },
  );
});
