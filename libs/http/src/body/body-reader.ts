import { Injectable } from '@nestjs/common';
import type { NextFunction, Request, Response } from 'express';
import { messageOf } from '#common';
import { Settings } from '#config';
import { failure, type InputShare, invalidInput, PluginApiError } from '#core';
import { hasBody } from '#openapi';
import { exchangeOf } from '../exchange.js';
import { filterIncoming } from '../internals/node-http.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { bodyKindOf } from './body-kind.js';
import { KeptBody } from './kept-body.js';
import { parseJson } from './parse-json.js';
import { parseMultipart } from './parse-multipart.js';
import { parseUrlEncoded } from './parse-url-encoded.js';
import { readBytes } from './read-bytes.js';
import { reserveFields } from './reserve-fields.js';
import { bytesAddedFor, createShare } from './share-of.js';

type ParsedRequest = Request & { rawBody?: Buffer; _body?: boolean };

/** Reads the bodies of plugin routes within FrameX's limits. */
@Injectable()
export class BodyReader {
  private readonly limits: { maxBodySize: number; maxUploadSize: number };

  constructor(
    settings: Settings,
    private readonly replier: FailureReplier,
  ) {
    this.limits = settings.values.server;
  }

  /** Whether the request has a body that FrameX is to read, and has yet to. */
  awaits(request: ParsedRequest): boolean {
    return request._body !== true && this.treatmentOf(request) === 'read';
  }

  /** Call it before any middleware, for a request that will be relayed. */
  keep(request: Request): void {
    if (hasBody(request)) new KeptBody(request, this.limits.maxBodySize, this.tooLarge);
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
    const share = createShare(request, response);
    this.readBytes(request, share, (error, bytes = request.body as Buffer | undefined) => {
      if (error) return done(this.explain(error));
      if (!Buffer.isBuffer(bytes)) return done();
      request.body = request.rawBody = bytes;
      try {
        const type = request.headers['content-type'] ?? '';
        const perObject = bytesAddedFor(request);
        const reserve = (text: string, copies: number): void =>
          share.reserveParsed(text, { copies, perObject });
        const { value, rounded } = kind === 'json' ? parseJson(bytes, type, reserve) : {};
        request.body = kind === 'form' ? this.fieldsOf(request, bytes, type) : value;
        if (kind === 'form') reserveFields(share, request.body, perObject);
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
      const share = createShare(request, response);
      // Bytes that were read as a raw body are about to be copied into fields.
      share.receive(request.rawBody?.length ?? 0);
      share.complete();
      const bytes = (request.rawBody ??= await new Promise<Buffer>((resolve, reject) =>
        this.readBytes(request, share, (error, read) =>
          read ? resolve(read) : reject(error ?? new Error('it has been read already')),
        ),
      ));
      const fields = await parseMultipart(bytes, request.headers['content-type'] ?? '');
      reserveFields(share, fields, bytesAddedFor(request));
      request.body = fields;
    } catch (error) {
      throw this.explain(error, ' as multipart/form-data');
    }
  }

  private readBytes(
    request: Request,
    share: InputShare,
    done: Parameters<typeof readBytes>[2],
  ): void {
    readBytes(request, { limit: this.limits.maxBodySize, tooLarge: this.tooLarge, share }, done);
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

  private readonly tooLarge = (): Error =>
    failure(
      'BODY_TOO_LARGE',
      `The body is larger than server.max_body_size (${this.limits.maxBodySize} bytes)`,
    );

  private explain(error: unknown, how = ''): Error {
    if (error instanceof PluginApiError) return error;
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
