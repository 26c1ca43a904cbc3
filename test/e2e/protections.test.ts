import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startWorker } from '../support/cluster.js';
import { folderWith } from '../support/folder.js';
import { fixture, launchApp, type Service, serving } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';
import { documentOf, sendJson, startUpstream } from '../support/upstream.js';

const ROUTES = [
  'API',
  'controller',
  'replica',
  'worker',
  'proxied',
  'WebSocket',
  'tool',
  'routeless tool',
];

/**
 * A letter for each of ROUTES, as the security page has them. P: protected, so only a member gets the
 * secret. R: refused, with GUARD_MISSING. A dash: it cannot apply, so both get the secret.
 */
const TABLE = {
  'a rule': 'PPPPPPPP',
  APP_GUARD: 'PPPRPPPP',
  useGlobalGuards: 'PPPRPPPP',
  "a plugin's guard": 'PPPRPPPP',
  'app.use': 'PPPPPPPP',
  'app.use after a parser': 'PPPPPPPP',
  "a module's middleware": 'PPPPPPPP',
  "a plugin's middleware": 'PPPRPPPP',
  'an interceptor that refuses': 'PPPRPPPP',
  'an interceptor that redacts': 'PPPR--P-',
  'a hook': 'P-PPR-PP',
};

const WORKER = `import { Arg, OnRequest, Plugin } from 'framex';
@Plugin({ name: 'work', version: '1' }) export class Work {
  @OnRequest('/work') get(@Arg('as') as: string) { return { secret: 'swordfish' }; }
}`;

function overWebSocket(url: string, headers) {
  return new Promise<string>((resolve, reject) => {
    const socket = new WebSocket(`${url.replace('http', 'ws')}/up/ws`, { headers });
    socket.on('error', reject).on('message', (text) => (resolve(String(text)), socket.close()));
    socket.on(
      'unexpected-response',
      (_, reply) => (resolve(`${reply.statusCode}`), reply.destroy()),
    );
  });
}

/** What each of ROUTES answers to one caller. */
function ask({ send, url }: Service, as: string) {
  const headers = { authorization: as };
  const get = async (path: string) => (await send(`${path}?as=${as}`, { headers })).text;
  const tool = async (name: string) => {
    const json = {
      jsonrpc: '2.0',
      id: 1,
      method: 'tools/call',
      params: { name, arguments: { as } },
    };
    const accept = 'application/json, text/event-stream';
    return (await send('/mcp', { json, headers: { ...headers, accept } })).text;
  };
  return Promise.all([
    ...['/api/v1/near', '/plugins/near/controller', '/api/v1/far', '/api/v1/work', '/up/x'].map(
      get,
    ),
    overWebSocket(url, headers),
    tool('get_far'),
    tool('far_Far_routeless'),
  ]);
}

function verdict(stranger: string, member: string) {
  const [leaks, serves] = [stranger, member].map((text) => text.includes('swordfish'));
  if (serves) return leaks ? '-' : 'P';
  return !leaks && member.includes('GUARD_MISSING') ? 'R' : member;
}

for (const isCluster of [false, true])
  describe.skipIf(isCluster && !NATS)(isCluster ? 'in a cluster' : 'in one process', () => {
    test.each(Object.entries(TABLE))('%s holds for each kind of route', async (protection, row) => {
      const upstream = await startUpstream(documentOf(['GET /x']), (_, response) =>
        sendJson(response, { secret: 'swordfish' }),
      );
      new WebSocketServer({ server: upstream.server }).on('connection', (socket) =>
        socket.send('swordfish'),
      );
      const env = isCluster ? (await startNats()).env : {};
      const cwd = folderWith({
        'config.toml': `load_builtin_plugins = ["proxy"]
server = { enable_proxy = true, use_cluster = ${isCluster} }
plugins.proxy.proxy_urls."${upstream.url}" = { prefix = "/up", websocket_paths = ["/ws"] }
cluster.groups.ingress = ["near", "policy"]
mcp = { enable = true, expose = ["/api/v1/far", "far.*"] }
auth.rules = { "/*" = ${protection === 'a rule' ? '["member"]' : '"public"'} }`,
      });
      const worker = isCluster ? startWorker({ 'work.ts': WORKER }, env) : undefined;
      const service = await serving(
        launchApp(fixture('protected.ts'), { cwd, env: { ...env, PROTECTION: protection } }),
      );
      if (worker) {
        await worker.waitFor(/The worker is serving/);
        await expect
          .poll(async () => (await ask(service, 'member'))[3])
          .toMatch(/swordfish|GUARD_MISSING/);
      }

      const [stranger, member] = [await ask(service, 'stranger'), await ask(service, 'member')];
      const cells = (cellAt: (index: number) => string) =>
        ROUTES.flatMap((route, index) =>
          isCluster || route !== 'worker' ? `${route}: ${cellAt(index)}` : [],
        );
      expect(cells((index) => verdict(stranger[index], member[index]))).toEqual(
        cells((index) => row[index]),
      );
    });
  });
