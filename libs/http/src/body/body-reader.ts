import { promisify } from 'node:util';
import { Injectable } from '@nestjs/common';
import bodyParser from 'body-parser';
import type { NextFunction, Request, Response } from 'express';
import { messageOf } from '#common';
import { Settings } from '#config';
import { failure, invalidInput } from '#core';
import { hasBody } from '#openapi';
import { exchangeOf } from '../exchange.js';
import { filterIncoming } from '../internals/node-http.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { bodyKindOf } from './body-kind.js';
import { KeptBody } from './kept-body.js';
import { parseJson } from './parse-json.js';
import { parseMultipart } from './parse-multipart.js';
import { parseUrlEncoded } from './parse-url-encoded.js';

type ParsedRequest = Request & { rawBody?: Buffer; _body?: boolean };

/** Reads the bodies of plugin routes within FrameX's limits. */
@Injectable()
export class BodyReader {
  private readonly limits: { maxBodySize: number; maxUploadSize: number };
  private readonly readBytes: ReturnType<typeof bodyParser.raw>;

  constructor(
    settings: Settings,
    private readonly replier: FailureReplier,
  ) {
    this.limits = settings.values.server;
    this.readBytes = bodyParser.raw({ type: () => true, limit: this.limits.maxBodySize });
  }

  /** Whether the request has a body that FrameX is to read, and has yet to. */
  awaits(request: ParsedRequest): boolean {
    return request._body !== true && this.treatmentOf(request) === 'read';
  }

  /** Call it before any middleware, for a request that will be relayed. */
  keep(request: Request): void {
    if (hasBody(request)) new KeptBody(request, this.limits.maxBodySize, () => this.tooLarge());
  }

  /** Reads a body that FrameX {@link awaits}. */
  read(request: ParsedRequest, response: Response, next: () => void): void {
    const kept = KeptBody.of(request);
    const done = (error?: unknown): void => {
      request._body = true; // What older body parsers look for.
      if (error && !kept) return this.replier.send(response, error);
      if (error) kept?.leaveUnparsed(error);
      next();
    };
    if (kept) kept.parse((parsed) => this.parse(request, response, parsed), done);
    else this.parse(request, response, done);
  }

  private parse(request: ParsedRequest, response: Response, done: (error?: unknown) => void): void {
    const kind = bodyKindOf(request);
    this.readBytes(request, response, (error?: unknown) => {
      if (error) return done(this.explain(error));
      if (!Buffer.isBuffer(request.body)) return done();
      request.rawBody = request.body;
      try {
        const type = request.headers['content-type'] ?? '';
        const { value, rounded } = kind === 'json' ? parseJson(request.rawBody, type) : {};
        request.body = kind === 'form' ? this.fieldsOf(request, request.rawBody, type) : value;
        const exchange = exchangeOf(request);
        if (exchange) exchange.rounded = rounded;
      } catch (refusal) {
        return done(refusal);
      }
      done();
    });
  }

  private fieldsOf(request: Request, bytes: Buffer, type: string): object | undefined {
    try {
      return parseUrlEncoded(bytes, type);
    } catch (error) {
      // An API that takes the bytes alone loses nothing.
      const { route, args } = exchangeOf(request)?.match?.api.description ?? {};
      if (route?.rawBody && !args?.some((argument) => argument.in === 'body')) return undefined;
      throw this.explain(error);
    }
  }

  /** Reads a multipart form that no interceptor has, into memory and so within the limit of a body. */
  async readMultipart(request: ParsedRequest, response: Response): Promise<void> {
    try {
      if (!request.rawBody) await promisify(this.readBytes)(request, response);
      const bytes = (request.rawBody ??= request.body as Buffer);
      request.body = await parseMultipart(bytes, request.headers['content-type'] ?? '');
    } catch (error) {
      throw this.explain(error, ' as multipart/form-data');
    }
  }

  private treatmentOf(request: Request): 'none' | 'read' | 'upload' {
    const kept = KeptBody.of(request);
    if (kept) {
      const isUntouched = !kept.isUnparsed && request.readableFlowing === null;
      return isUntouched && ['json', 'form'].includes(bodyKindOf(request)) ? 'read' : 'none';
    }
    const match = exchangeOf(request)?.match;
    const kind = match?.api.origin === 'local' && !match.atRoot ? bodyKindOf(request) : 'none';
    if (kind === 'none') return 'none';
    const { rawBody, upload } = match?.api.description.route ?? {};
    return (kind === 'multipart' || kind === 'other') && (!rawBody || upload) ? 'upload' : 'read';
  }

  private tooLarge(): Error {
    return failure(
      'BODY_TOO_LARGE',
      `The body is larger than server.max_body_size (${this.limits.maxBodySize} bytes)`,
    );
  }

  private explain(error: unknown, how = ''): Error {
    if ((error as { type?: string }).type === 'entity.too.large') return this.tooLarge();
    return invalidInput([
      {
        type: 'body_invalid',
        loc: ['body'],
        msg: `The body cannot be read${how}: ${messageOf(error)}`,
      },
    ]);
  }

  /** An upload stays unread, for `FileInterceptor` or the handler, so its bytes are counted as they arrive. */
  readonly limitUpload = (request: Request, response: Response, next: NextFunction): void => {
    if (this.treatmentOf(request) !== 'upload') return next();
    const limit = this.limits.maxUploadSize;
    const tooLarge = (): Error =>
      failure(
        'BODY_TOO_LARGE',
        `The upload is larger than server.max_upload_size (${limit} bytes)`,
      );
    const declared = request.headers['content-length'];
    let received = request.readableLength;
    if (Number(declared ?? received) > limit) return this.replier.send(response, tooLarge());

    if (declared === undefined) {
      filterIncoming(request, (chunk) => {
        if (received > limit) return false;
        received += chunk?.length ?? 0;
        if (received <= limit) return true;
        const error = tooLarge();
        this.replier.send(response, error);
        if (request.listenerCount('error')) request.emit('error', error);
        return false;
      });
    }
    next();
  };
}
