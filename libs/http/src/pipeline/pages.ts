import { Injectable } from '@nestjs/common';
import type { Request, RequestHandler, Response } from 'express';
import { Settings } from '#config';
import { failure, FRAMEX_VERSION, Lifecycle } from '#core';
import { KeptBody } from '../body/kept-body.js';
import { JSON_TYPE, sendBody } from '../reply/envelope.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { HostRoutes } from '../routing/host-routes.js';

/** What of the app's own runs before a page: nothing that follows a body parser, each `app.use`, or its modules' middleware too. */
export type Stage = 'probe' | 'docs' | 'endpoint';

interface Page {
  readonly stage: Stage;
  readonly methods: readonly string[];
  readonly handler: (request: Request, response: Response) => unknown;
}

/** The framework's own URLs. They are never queued, and yield to a host's route of the same path. */
@Injectable()
export class Pages {
  private readonly pages = new Map<string, Page>();

  constructor(
    settings: Settings,
    lifecycle: Lifecycle,
    private readonly host: HostRoutes,
    private readonly replier: FailureReplier,
  ) {
    const says = (path: string, answer: () => Promise<string> | string): void =>
      this.add('probe', path, async (_, response) =>
        sendBody(response, 200, JSON_TYPE, JSON.stringify(await answer())),
      );
    says('/health', () => 'ok');
    says('/ping', () => 'pong');
    says('/version', () => settings.values.server.version || FRAMEX_VERSION);
    says('/ready', async () => {
      const problems = await lifecycle.problems();
      if (problems.length) throw failure('NOT_READY', `Not ready: ${problems.join('; ')}`);
      return 'ready';
    });
  }

  get paths(): string[] {
    return [...this.pages.keys()];
  }

  add(
    stage: Stage,
    path: string,
    handler: Page['handler'],
    methods: readonly string[] = ['GET', 'HEAD'],
  ): void {
    this.pages.set(path, { stage, methods, handler });
  }

  methodsAt(path: string): readonly string[] {
    return this.pages.get(path)?.methods ?? [];
  }

  find(stage: Stage, { method, path }: Request): Page | undefined {
    const page = this.pages.get(path);
    const fits = page?.stage === stage && page.methods.includes(method);
    return fits && !this.host.serve(method, path) ? page : undefined;
  }

  /** Middleware that serves the pages of a stage. */
  at(stage: Stage): RequestHandler {
    return (request, response, next) => {
      const page = this.find(stage, request);
      if (!page) return next();
      const serve = async (): Promise<void> => {
        KeptBody.of(request)?.release();
        await page.handler(request, response);
      };
      serve().catch((error: unknown) => this.replier.send(response, error));
    };
  }
}
