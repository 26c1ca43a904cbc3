import { Injectable } from '@nestjs/common';
import type { Request, RequestHandler, Response } from 'express';

/** Runs the app's global guards and interceptors for a request that no controller of Nest's serves. */
@Injectable()
export class GlobalGuards {
  /** Nest's pipeline around a handler that has no metadata, and only calls {@link proceed}. */
  pipeline?: RequestHandler;
  private readonly waiting = new WeakMap<Request, () => void>();

  /** If they refuse, Nest's filters answer and the work is not done. */
  pass(request: Request, response: Response, work: () => void): void {
    request.route ??= { path: request.path };
    this.waiting.set(request, work);
    void this.pipeline?.(request, response, () => undefined);
  }

  /** An interceptor that retries does not get the work done twice. */
  proceed(request: Request): void {
    const work = this.waiting.get(request);
    this.waiting.delete(request);
    work?.();
  }
}
