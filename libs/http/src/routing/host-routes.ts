import { Injectable } from '@nestjs/common';
import { pathToRegexp } from 'path-to-regexp';

interface HostRoute {
  readonly method: string;
  /** As an OpenAPI template, where it can be written as one. */
  readonly template: string;
  readonly pattern: RegExp;
  readonly catchAll: boolean;
}

/** The routes of the app's own controllers, which FrameX must leave as they are. */
@Injectable()
export class HostRoutes {
  readonly all: HostRoute[] = [];

  add(method: string, path: string): void {
    const { regexp } = pathToRegexp(path);
    this.all.push({
      method,
      template: path.replace(/:(\w+)/g, '{$1}'),
      pattern: regexp,
      catchAll: path.includes('*'),
    });
  }

  /** A catch-all does not count: it is there for what nothing else serves. */
  serve(method: string, path: string): boolean {
    const methods = method === 'HEAD' ? ['ALL', 'HEAD', 'GET'] : ['ALL', method];
    return this.all.some(
      (route) => !route.catchAll && methods.includes(route.method) && route.pattern.test(path),
    );
  }
}
