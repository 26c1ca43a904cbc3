import type { Provider } from '@nestjs/common';
import { EventBus } from './event-bus.js';
import { PluginBus } from './plugin-bus.js';
import { Timers } from './timers.js';

export { OnBusEvent } from './on-bus-event.decorator.js';
export { OnTimer, type TimerOptions } from './on-timer.decorator.js';
export { PluginBus };

export const eventProviders: Provider[] = [Timers, { provide: PluginBus, useClass: EventBus }];
