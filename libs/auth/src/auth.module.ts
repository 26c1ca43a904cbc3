import { Module } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { Settings } from '#config';
import { ACCESS_GATE, HTTP_SURFACE, Lifecycle, ROLE } from '#core';
import { createGate } from './create-gate.js';

/** Key rules and the login. With neither set, passport is not loaded. */
@Module({
  providers: [
    {
      provide: ACCESS_GATE,
      inject: [Settings, ROLE, ApplicationConfig, Lifecycle, HTTP_SURFACE],
      useFactory: createGate,
    },
  ],
  exports: [ACCESS_GATE],
})
export class FramexAuthModule {}
