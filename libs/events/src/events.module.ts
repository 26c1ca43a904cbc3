import { Module } from '@nestjs/common';
import { EventBus } from './event-bus.js';
import { PluginBus } from './plugin-bus.js';
import { Timers } from './timers.js';

/** The bus and timers. */
@Module({
  providers: [Timers, EventBus, { provide: PluginBus, useExisting: EventBus }],
  exports: [EventBus, PluginBus],
})
export class FramexEventsModule {}
