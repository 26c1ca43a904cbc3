import { Module } from '@nestjs/common';
import { FunctionServer } from './functions/function-server.js';

/** Serves `@OnProxy` functions to other services. Upstreams come with `ProxyPlugin`, which settings load. */
@Module({ providers: [FunctionServer] })
export class FramexProxyModule {}
