// All text here is bytes read as Latin-1, so that one search serves for URLs, headers and any body.
import type { IncomingHttpHeaders } from 'node:http';

/** `api_key` and `X-Auth-Token`, but not `keyword` or `max_tokens`. */
export const SECRET_NAME =
  /(^|[_-])(auth|authorization|cookie|key|signature|credentials?)$|((api|access|private|secret)_?key|token|secret|password)$/i;
const REMOVED = 'REMOVED';
/** A shorter value of a reply may well be ordinary text in another place. */
const UNMISTAKABLE_LENGTH = 16;
/** Up to so many values in one request, each may be sent back from a reply or be the test's own text. */
const MAX_CHOICES = 4;

/** A field of JSON, unless it is a reference within an OpenAPI document. */
const JSON_FIELD = /("([\w.-]+)"\s*:\s*")(?!#\/)([^"\\\n]*(?:\\.[^"\\\n]*)*)(?=")/g;
/** A field of a form, or of a URL's query or fragment. */
const FORM_FIELD = /((?:^|[?&#])([\w.-]+)=)([^&#\s"<>{}\\]+)/g;

/** An element of XML that has only text. */
const XML_FIELD = /(<(?:\w+:)?([\w.-]+)>)([^<]+)(?=<\/)/g;
/** In a reply, `key` or `sort_key` with a short value is ordinary data. */
const AMBIGUOUS_NAME = /(?<!api|access|private|secret)[_-]key$|^key$/i;

/** The secrets that a recording has seen, and what the file has in their place. */
export class Secrets {
  /** Each of these maps a spelling of a secret to its replacement. */
  private readonly ofRequests = new Map<string, string>();
  private readonly ofReplies = new Map<string, string>();
  private readonly unmistakable = new Map<string, string>();
  private count = 0;

  noteRequest(headers: IncomingHttpHeaders, query: URLSearchParams): void {
    for (const [name, value] of [...Object.entries(headers), ...query]) {
      if (!SECRET_NAME.test(name)) continue;
      const whole = String(value);
      // Also the token of `Bearer <token>`, and each cookie's value.
      const parts = whole.split(/;\s*/).map((part) => part.replace(/^\S+?[ =]/, ''));
      for (const secret of [whole, ...parts.filter((part) => part.length >= 8)])
        // A short number stays: taking it out would break the JSON around it.
        if (!/^\d{0,7}$/.test(secret))
          for (const spelling of spellingsOf(secret)) this.ofRequests.set(spelling, REMOVED);
    }
  }

  /** A reply's text with a replacement for each value that is named like a secret. Equal values get the same one. */
  replaceNamed(text: string): string {
    const replacer =
      (decode: (written: string) => string) =>
      (field: string, head: string, name: string, written: string): string =>
        isSecret(name, written) ? head + this.replacementFor(written, decode) : field;
    return text
      .replace(
        XML_FIELD,
        replacer((written) => written),
      )
      .replace(
        JSON_FIELD,
        replacer((written) => JSON.parse(`"${written}"`) as string),
      )
      .replace(
        FORM_FIELD,
        replacer((written) => decodeURIComponent(written.replaceAll('+', ' '))),
      );
  }

  /** Replaces the long secrets of replies, wherever they are. */
  withoutUnmistakable(text: string): string {
    return replaceAll(text, this.unmistakable);
  }

  /** Also removes the credentials of requests. */
  scrub(text: string): string {
    return replaceAll(this.withoutUnmistakable(text), this.ofRequests);
  }

  /** What a request may be in a replay, where replies have replacements. Nothing if it holds no secret of a reply. */
  variantsOf(request: string): string[] {
    const found = request.match(patternOf(this.ofReplies))?.length ?? 0;
    if (!found) return [];
    if (found > MAX_CHOICES)
      return [request, this.withoutUnmistakable(request), replaceAll(request, this.ofReplies)];
    return Array.from({ length: 2 ** found }, (_, choice) => {
      let place = 0;
      return request.replace(patternOf(this.ofReplies), (secret) =>
        choice & (1 << place++) ? (this.ofReplies.get(secret) ?? secret) : secret,
      );
    });
  }

  private replacementFor(written: string, decode: (written: string) => string): string {
    let secret = Buffer.from(written, 'latin1').toString();
    try {
      secret = decode(secret);
    } catch {
      // It only looks like JSON or a form, so it is meant as it is written.
    }
    const spellings = [written, ...spellingsOf(secret)];
    const replacement =
      spellings.map((each) => this.ofReplies.get(each)).find(Boolean) ??
      `${REMOVED}-${++this.count}`;
    for (const spelling of spellings) {
      this.ofReplies.set(spelling, replacement);
      if (secret.length >= UNMISTAKABLE_LENGTH) this.unmistakable.set(spelling, replacement);
    }
    return replacement;
  }
}

function isSecret(name: string, value: string): boolean {
  return (
    SECRET_NAME.test(name) && value.length >= (AMBIGUOUS_NAME.test(name) ? UNMISTAKABLE_LENGTH : 1)
  );
}

/** A URL with no value in a parameter that is named like a secret. */
export function withoutNamedSecrets(url: string): string {
  return url.replace(/([?&])([^=&]+)=[^&]*/g, (pair, mark: string, name: string) =>
    SECRET_NAME.test(name) ? `${mark}${name}=${REMOVED}` : pair,
  );
}

/** As it is, and as JSON, a URL and a form have it. */
function spellingsOf(secret: string): string[] {
  const inUrl = encodeURIComponent(Buffer.from(secret).toString());
  return [
    secret,
    JSON.stringify(secret).slice(1, -1),
    inUrl,
    inUrl.replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`),
    new URLSearchParams({ _: secret }).toString().slice(2),
  ].map((spelling) => Buffer.from(spelling).toString('latin1'));
}

function replaceAll(text: string, replacements: Map<string, string>): string {
  return text.replace(patternOf(replacements), (secret) => replacements.get(secret) ?? secret);
}

/** A short secret is found only as a whole word, or a key "k" would maul every reply. */
function patternOf(replacements: Map<string, string>): RegExp {
  const choices = [...replacements.keys()]
    .sort((a, b) => b.length - a.length)
    .map((spelling) => {
      const exact = spelling.replace(/[^\w\s]/g, '\\$&');
      return spelling.length < 8 ? `(?<!\\w)${exact}(?!\\w)` : exact;
    });
  return new RegExp(choices.join('|') || '(?!)', 'g');
}
