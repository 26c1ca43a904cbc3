import { Injectable } from '@nestjs/common';
import type { Request, Response } from 'express';
import { Settings } from '#config';
import { failure, FRAMEX_VERSION, Lifecycle } from '#core';
import { JSON_TYPE, sendBody } from '../reply/envelope.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { HostRoutes } from '../routing/host-routes.js';

interface Page {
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
      this.add(path, async (_, response) =>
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

  add(path: string, handler: Page['handler'], methods: readonly string[] = ['GET', 'HEAD']): void {
    this.pages.set(path, { methods, handler });
  }

  methodsAt(path: string): readonly string[] {
    return this.pages.get(path)?.methods ?? [];
  }

  /** Returns false if the request is not for a page. */
  serve(request: Request, response: Response): boolean {
    const page = this.pages.get(request.path);
    if (!page?.methods.includes(request.method) || this.host.serve(request.method, request.path))
      return false;
    (async () => await page.handler(request, response))().catch((error: unknown) =>
      this.replier.send(response, error),
    );
    return true;
  }
}
