import { isUtf8 } from 'node:buffer';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import { dirname } from 'node:path';
import { parseRecord, readTextFile, sha256 } from '#common';
import { SECRET_NAME, Secrets, withoutNamedSecrets } from './secrets.js';

const FORMAT = 1;
const NOT_KEPT =
  /^(set-cookie|date|connection|keep-alive|transfer-encoding|content-length|x-request-id)$/;

export interface TapedRequest {
  readonly origin: string;
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

export interface TapedReply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** Of a request only what matches it is kept: no header, and of the body a digest. */
interface Exchange {
  request: {
    origin: string;
    method: string;
    url: string;
    digest?: string;
    /** If it holds a secret of a reply: digests of its URL and body, as a replay may send them. */
    variants?: string[];
  };
  reply: { status: number; headers: IncomingHttpHeaders; text?: string; base64?: string };
}

/** A cassette's file. */
export class Tape {
  readonly replaying: boolean;
  private readonly exchanges: Exchange[] = [];
  private readonly played = new Set<Exchange>();
  /** As they came, but for the values that replies name as secrets. A later exchange may show more to be secret. */
  private readonly recorded: { request: TapedRequest; reply: TapedReply }[] = [];
  private readonly secrets = new Secrets();

  constructor(private readonly file: string) {
    this.replaying = existsSync(file);
    if (!this.replaying) return;
    const content = parseRecord(readTextFile(file, file));
    if (content?.framexCassette !== FORMAT || !Array.isArray(content.exchanges)) {
      throw new Error(`${file} is not a cassette of format ${FORMAT}. Delete it to record anew.`);
    }
    this.exchanges = content.exchanges as Exchange[];
  }

  /** Equal requests get their replies in order, and then the last again. */
  play(request: TapedRequest): TapedReply | undefined {
    const wanted = summarise(request);
    const variant = sha256(textOf(request));
    const alike = this.exchanges.filter(
      ({ request: { method, url, digest, variants } }) =>
        method === wanted.method &&
        (variants?.includes(variant) ??
          (withoutNamedSecrets(url) === wanted.url && digest === wanted.digest)),
    );
    // An upstream on a random port has another origin in each run.
    const known = this.exchanges.some((exchange) => exchange.request.origin === wanted.origin);
    const matches = known
      ? alike.filter((exchange) => exchange.request.origin === wanted.origin)
      : alike;
    const exchange = matches.find((each) => !this.played.has(each)) ?? matches.at(-1);
    if (!exchange) return undefined;
    this.played.add(exchange);
    const { status, headers, text, base64 = '' } = exchange.reply;
    return {
      status,
      headers,
      body: text === undefined ? Buffer.from(base64, 'base64') : Buffer.from(text),
    };
  }

  record(request: TapedRequest, { status, headers, body }: TapedReply): void {
    const { secrets } = this;
    secrets.noteRequest(request.headers, new URL(request.url, request.origin).searchParams);
    const kept = Object.fromEntries(
      Object.entries(headers).filter(([name]) => !NOT_KEPT.test(name) && !SECRET_NAME.test(name)),
    );
    const replace = (text: string): string => secrets.replaceNamed(text);
    const reply = {
      status,
      headers: withHeaders(kept, replace),
      body: isUtf8(body) ? withBytes(body, replace) : body,
    };
    this.recorded.push({ request, reply });
    this.save();
  }

  private save(): void {
    const { secrets } = this;
    const scrub = (text: string): string => secrets.scrub(text);
    const exchanges = this.recorded.map(({ request, reply }): Exchange => {
      const summary = summarise(request);
      const variants = secrets.variantsOf(textOf(request)).map((text) => sha256(text));
      const body = withBytes(reply.body, scrub);
      return {
        request: {
          ...summary,
          url: secrets.withoutUnmistakable(summary.url),
          variants: variants.length ? variants : undefined,
        },
        reply: {
          status: reply.status,
          headers: withHeaders(reply.headers, scrub),
          ...(isUtf8(body) ? { text: body.toString() } : { base64: body.toString('base64') }),
        },
      };
    });
    mkdirSync(dirname(this.file), { recursive: true });
    writeFileSync(this.file, `${JSON.stringify({ framexCassette: FORMAT, exchanges }, null, 2)}\n`);
  }
}

function withBytes(bytes: Buffer, change: (text: string) => string): Buffer {
  return Buffer.from(change(bytes.toString('latin1')), 'latin1');
}

function withHeaders(
  headers: IncomingHttpHeaders,
  change: (text: string) => string,
): IncomingHttpHeaders {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value = '']) => [
      name,
      Array.isArray(value) ? value.map(change) : change(value),
    ]),
  );
}

/** A multipart form has another boundary each time. */
function stableBodyOf({ headers, body }: TapedRequest): Buffer | string {
  const boundary = /boundary="?([^";]+)/.exec(headers['content-type'] ?? '')?.[1];
  return boundary ? body.toString('latin1').replaceAll(boundary, '') : body;
}

function textOf(request: TapedRequest): string {
  return `${withoutNamedSecrets(request.url)}\n${stableBodyOf(request).toString('latin1')}`;
}

function summarise(request: TapedRequest): Exchange['request'] {
  const { origin, method, url, body } = request;
  const digest = body.length ? sha256(stableBodyOf(request)) : undefined;
  return { origin, method, url: withoutNamedSecrets(url), digest };
}
