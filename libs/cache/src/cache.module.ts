import { Module } from '@nestjs/common';
import { ROUTE_CACHE } from '#core';
import { ReplyCache } from './reply-cache.js';

/** The replies of routes that ask to be cached. */
@Module({ providers: [{ provide: ROUTE_CACHE, useClass: ReplyCache }], exports: [ROUTE_CACHE] })
export class FramexCacheModule {}
