import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { Request, Response } from 'express';
import { GUARDS_REWRITES } from '#core';
import type { Gate } from './gate.js';

/** Checks a request again if the app's middleware has rewritten its URL on the way to a handler. */
export class RulesGuard implements CanActivate {
  readonly [GUARDS_REWRITES] = true;

  constructor(private readonly gate: Gate) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (context.getType() !== 'http') return true;
    const request = context.getArgByIndex<Request>(0);
    if (this.gate.hasChecked(request)) return true;
    return new Promise((resolve, reject) => {
      this.gate.check(request, context.getArgByIndex<Response>(1), (error) =>
        error instanceof Error ? reject(error) : resolve(error === undefined),
      );
    });
  }
}
