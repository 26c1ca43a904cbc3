import { isUtf8 } from 'node:buffer';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import { dirname } from 'node:path';
import { parseRecord, readTextFile, sha256 } from '#common';

const FORMAT = 1;
/** `api_key` and `X-Auth-Token`, but not `keyword` or `max_tokens`. */
const SECRET_NAME =
  /(^|[_-])(auth|authorization|cookie|key|signature|credentials?)$|(api_?key|token|secret|password)$/i;
const REMOVED = 'REMOVED';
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
  request: { origin: string; method: string; url: string; digest?: string };
  reply: { status: number; headers: IncomingHttpHeaders; text?: string; base64?: string };
}

/** A cassette's file. */
export class Tape {
  readonly replaying: boolean;
  private readonly exchanges: Exchange[] = [];
  private readonly played = new Set<Exchange>();
  /** Seen in requests, and removed wherever a reply repeats them. */
  private readonly secrets = new Set<string>();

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
    const alike = this.exchanges.filter(
      ({ request: { method, url, digest } }) =>
        method === wanted.method && url === wanted.url && digest === wanted.digest,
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
    const offered = [
      ...Object.entries(request.headers),
      ...new URL(request.url, request.origin).searchParams,
    ];
    for (const [, value] of offered.filter(([name]) => SECRET_NAME.test(name))) {
      const whole = String(value);
      // Also the token of `Bearer <token>`, and each cookie's value.
      for (const secret of [
        whole,
        ...whole
          .split(/;\s*/)
          .map((part) => part.replace(/^\S+?[ =]/, ''))
          .filter((part) => part.length >= 8),
      ])
        if (!/^\d{0,7}$/.test(secret)) this.secrets.add(secret);
    }
    const kept = Object.fromEntries(
      Object.entries(headers).filter(([name]) => !NOT_KEPT.test(name) && !SECRET_NAME.test(name)),
    );
    this.exchanges.push({
      request: summarise(request),
      reply: {
        status,
        headers: kept,
        ...(isUtf8(body) ? { text: body.toString() } : { base64: body.toString('base64') }),
      },
    });
    this.save();
  }

  private save(): void {
    const forms = [...this.secrets]
      .flatMap((secret) => [
        secret,
        encodeURIComponent(secret),
        JSON.stringify(secret).slice(1, -1),
      ])
      .sort((a, b) => b.length - a.length);
    // A short secret is removed only as a whole word, or a key "k" would maul every reply. A short
    // number stays: taking it out would break the JSON around it.
    const pattern = new RegExp(
      forms
        .map((form) =>
          (form.length < 8 ? '(?<!\\w)#(?!\\w)' : '#').replace('#', () =>
            form.replace(/[^\w\s]/g, '\\$&'),
          ),
        )
        .join('|') || '$^',
      'g',
    );
    const scrub = (key: string, value: unknown): unknown => {
      if (typeof value !== 'string' || !forms.length) return value;
      return key === 'base64'
        ? Buffer.from(
            Buffer.from(value, 'base64').toString('latin1').replace(pattern, REMOVED),
            'latin1',
          ).toString('base64')
        : value.replace(pattern, REMOVED);
    };
    const exchanges = this.exchanges.map(({ request, reply }) => ({
      request,
      reply: JSON.parse(JSON.stringify(reply, scrub)) as unknown,
    }));
    mkdirSync(dirname(this.file), { recursive: true });
    writeFileSync(this.file, `${JSON.stringify({ framexCassette: FORMAT, exchanges }, null, 2)}\n`);
  }
}

function summarise({ origin, method, url, headers, body }: TapedRequest): Exchange['request'] {
  const boundary = /boundary="?([^";]+)/.exec(headers['content-type'] ?? '')?.[1];
  const stable = boundary ? body.toString('latin1').replaceAll(boundary, '') : body;
  return {
    origin,
    method,
    url: url.replace(/([?&])([^=&]+)=[^&]*/g, (pair, mark: string, name: string) =>
      SECRET_NAME.test(name) ? `${mark}${name}=${REMOVED}` : pair,
    ),
    digest: body.length ? sha256(stable) : undefined,
  };
}
