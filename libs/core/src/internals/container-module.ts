/** A module as Nest's container holds it. */
export type { Module as ContainerModule } from '@nestjs/core/injector/module.js';
