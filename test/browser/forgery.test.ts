import { FramexModule, OnRequest, Plugin, setupFramex } from 'framex';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { startHost } from '../support/app.js';
import { CHROMIUM, openPage } from '../support/programs.js';
import { documentOf, proxySettings, startServer, startUpstream } from '../support/upstream.js';

@Plugin({ name: 'bank', version: '1' })
class Bank {
  @OnRequest('/pay', { methods: ['POST'] }) pay() {}
}

test.skipIf(!CHROMIUM).each([
  ['another origin', [403, 403, 'refused']],
  ['an origin that enableCors trusts', [200, 200, 'open']],
  ['our own origin', [200, 200, 'open']],
])("a page of %s, with the user's cookie, gets %j", async (whose, expected) => {
  const other = await startServer((_, response) =>
    response.setHeader('content-type', 'text/html').end(),
  );
  const upstream = await startUpstream(documentOf(['POST /pay']));
  new WebSocketServer({ server: upstream.server });
  const settings = proxySettings({ proxyUrls: { [upstream.url]: { websocketPaths: ['/ws'] } } });
  const { url } = await startHost(
    { imports: [FramexModule.forRoot({ configFile: false, plugins: [Bank], settings })] },
    (app) => {
      setupFramex(app);
      if (whose.includes('enableCors')) app.enableCors({ origin: other.url, credentials: true });
    },
  );
  const { page } = await openPage();
  await page.context().addCookies([{ name: 'session', value: '1', url }]);
  const home = whose === 'our own origin' ? `${url}/health` : other.url;

  const post = async (action: string) => {
    await page.goto(home);
    const replied = page.waitForResponse(action);
    await page.evaluate((action) => {
      const form = Object.assign(document.createElement('form'), { method: 'POST', action });
      document.body.appendChild(form).submit();
    }, action);
    await page.waitForURL(action);
    return (await replied).status();
  };
  const outcomes: unknown[] = [await post(`${url}/api/v1/pay`), await post(`${url}/pay`)];
  await page.goto(home);
  const connect = (address: string) =>
    new Promise((resolve) =>
      Object.assign(new WebSocket(address), {
        onopen: () => resolve('open'),
        onerror: () => resolve('refused'),
      }),
    );
  outcomes.push(await page.evaluate(connect, `${url.replace('http', 'ws')}/ws`));
  expect(outcomes).toEqual(expected);
});
