import type { NestExpressApplication } from '@nestjs/platform-express';

/** A normal Nest app, whose `listen` may take its port and host from the settings. */
export type FramexApplication = NestExpressApplication & {
  listen(): ReturnType<NestExpressApplication['listen']>;
};
