// What `import … from 'framex'` gives. Each name here is a promise to users: see docs/api-report.md.
export { BootError } from '#common';
export type { FramexSettings, FramexSettingsInput } from '#config';
export {
  type ApiArguments,
  type ApiDefinition,
  type ApiHandler,
  type ApiName,
  type ApiResult,
  ApiType,
  Arg,
  type ArgOptions,
  asPlugin,
  type CacheOptions,
  CallCarrier,
  CallJob,
  type CallOptions,
  type CallOutcome,
  CallSignal,
  CallUser,
  type CheckHealth,
  CurrentCall,
  type HookCall,
  type HookKind,
  type HookOptions,
  type HttpMethod,
  makeStreamEvent,
  OnCommand,
  type OnConfigChange,
  OnHook,
  OnRegister,
  OnRequest,
  type OnStart,
  type OnStop,
  Plugin,
  PluginApiError,
  type PluginApis,
  PluginApiService,
  type PluginClass,
  PluginContext,
  PluginDirectory,
  type PluginInfo,
  type PluginOptions,
  type PluginState,
  type RequestOptions,
  type RunningJob,
  type StreamEvent,
  StreamEventType,
  type UnitOptions,
  withHeaders,
} from '#core';
export {
  type BusEventOptions,
  type EmitOptions,
  type EventPayload,
  OnBusEvent,
  OnTimer,
  PluginBus,
  type PluginEvents,
  type TimerOptions,
} from '#events';
export { FramexAdapter, setupFramex } from '#http';
export { type Job, type JobListOptions, type JobOptions, type JobState, PluginJobs } from '#jobs';
export { OnProxy, type ProxyFunctionOptions } from '#proxy';
export {
  Remote,
  remote,
  type RemoteFunction,
  type RemoteMethods,
  remoteOf,
  type RemoteOptions,
} from '#remote';
export type { StandardSchema, ValueType } from '#schema';
export {
  PluginStore,
  type StoreListOptions,
  type StoreScope,
  type StoreWriteOptions,
} from '#store';
export type { FramexApplication } from './framex-application.js';
export { FramexFactory } from './framex.factory.js';
export { FramexModule } from './framex.module.js';
export type { FramexModuleAsyncOptions, FramexModuleOptions } from './root-module.js';
