import { Inject, Injectable, Optional } from '@nestjs/common';
import { Settings } from '#config';
import {
  ACCESS_GATE,
  type AccessGate,
  ApiRegistry,
  type DocumentFragment,
  FRAMEX_VERSION,
} from '#core';
import { walkDocument } from '#openapi';
import { timestamp } from '../reply/envelope.js';
import { fragmentOf } from './describe-source.js';
import { DocumentMerger } from './document-merger.js';
import { SwaggerScan } from './swagger-scan.js';

const KEY_SCHEME = 'APIKeyHeader';
const TOKEN_SCHEME = 'BearerToken';

const BUILT_IN = {
  '/health': 'Liveness',
  '/ping': 'Liveness',
  '/ready': 'Readiness',
  '/version': "The service's version",
};

/** The one OpenAPI document: a view of the registry, plus the app's own controllers. */
@Injectable()
export class OpenApiDocument {
  private readonly started = { at: Date.now(), text: timestamp() };
  private readonly body: () => Promise<object>;

  constructor(
    private readonly registry: ApiRegistry,
    private readonly scan: SwaggerScan,
    private readonly settings: Settings,
    @Optional() @Inject(ACCESS_GATE) private readonly gate?: AccessGate,
  ) {
    this.body = registry.view(() => this.build());
  }

  get title(): string {
    return this.settings.values.server.title ?? 'FrameX API';
  }

  async current(): Promise<object> {
    const { server } = this.settings.values;
    const version = server.version || FRAMEX_VERSION;
    const seconds = Math.floor((Date.now() - this.started.at) / 1000);
    const uptime = `${Math.floor(seconds / 3600)}h ${Math.floor(seconds / 60) % 60}m ${seconds % 60}s`;
    const description = [
      ...(server.description ? [asText(server.description), ''] : []),
      '| Started | Uptime | Service version | FrameX version |',
      '| --- | --- | --- | --- |',
      `| ${this.started.text} | ${uptime} | ${asText(version)} | ${FRAMEX_VERSION} |`,
    ].join('\n');
    return {
      openapi: '3.1.0',
      info: { title: this.title, version, description, 'x-framex': FRAMEX_VERSION },
      ...(server.rootPath && { servers: [{ url: server.rootPath }] }),
      ...(await this.body()),
    };
  }

  /** Every operation, before the keys that it needs are marked. */
  merge(): DocumentMerger {
    const { sources, routes } = this.registry.index;
    const merger = new DocumentMerger();
    merger.components.securitySchemes = this.gate
      ? { [KEY_SCHEME]: { type: 'apiKey', in: 'header', name: 'Authorization' } }
      : {};
    if (this.settings.values.auth.scopes)
      merger.components.securitySchemes[TOKEN_SCHEME] = {
        type: 'http',
        scheme: 'bearer',
        bearerFormat: 'JWT',
      };
    const host = this.scan.ofHost();
    if (host) merger.add(host, 'app', () => true);
    merger.add(builtInFragment(), 'framex', () => true);

    const served = new Map(routes.map(({ method, path, source }) => [`${method} ${path}`, source]));
    for (const source of sources) {
      const keeps = (method: string, path: string): boolean =>
        // What is no API of any source is a controller of this plugin.
        (served.get(`${method} ${path}`) ?? (source.plugin && source)) === source;
      merger.add(
        fragmentOf(source, this.scan),
        source.plugin?.name ?? `upstream${(source.rank ?? 0) + 1}`,
        keeps,
      );
    }

    return merger;
  }

  private async build(): Promise<object> {
    await this.scan.load();
    const merger = this.merge();
    for (const [path, item] of Object.entries(merger.paths)) {
      if (!this.gate?.protects(path)) continue;
      const { key, scopes } = this.gate.opensWith(path);
      const ours = [
        ...(key ? [{ [KEY_SCHEME]: [] }] : []),
        ...(scopes ? [{ [TOKEN_SCHEME]: scopes }] : []),
      ];
      for (const operation of Object.values(item)) {
        const own = operation.security as object[] | undefined;
        operation.security = (own?.length ? own : [{}]).flatMap((requirement) =>
          ours.map((choice) => ({ ...requirement, ...choice })),
        );
      }
    }

    const document = {
      tags: [...merger.tags.values()],
      paths: merger.paths,
      components: merger.components,
    };
    walkDocument(document, (node) => {
      if (typeof node.description === 'string') node.description = asText(node.description);
    });
    return document;
  }
}

/** Descriptions are Markdown, in which HTML would be live. In code it is text already. */
function asText(markdown: string): string {
  return markdown.replace(/^```[^]*?^```|`[^`\n]+`|<(?=[a-z/!?])/gim, (found) =>
    found === '<' ? '&lt;' : found,
  );
}

function builtInFragment(): DocumentFragment {
  const responses = {
    200: {
      description: 'Success',
      content: { 'application/json': { schema: { type: 'string' } } },
    },
  };
  const paths = Object.entries(BUILT_IN).map(
    ([path, summary]) => [path, { get: { summary, tags: ['service'], responses } }] as const,
  );
  return { paths: Object.fromEntries(paths), components: {} };
}
