export { checkRequired } from './binding/check-required.js';
export { MAX_NESTING } from './binding/conversion.js';
export { SCHEMA_PREFIX } from './binding/schema-catalog.js';
export type { ValueType } from './binding/shape.js';
export { toPlain } from './binding/to-plain.js';
export { Call, type CallContext, isThenable } from './call/call.js';
export { Dispatcher, type DispatchOptions } from './call/dispatcher.js';
export { asFile, forCaller, isFile } from './call/for-caller.js';
export type { HookCall, HookInput } from './call/hook-chain.js';
export { Limiter } from './call/limiter.js';
export { resolveLimits, Unit } from './call/unit.js';
export { Arg, type ArgOptions, CallSignal } from './decorators/arg.decorator.js';
export { declareHandler, type Method } from './decorators/handler-declaration.js';
export { OnCommand } from './decorators/on-command.decorator.js';
export { type HookOptions, OnHook } from './decorators/on-hook.decorator.js';
export { OnRegister, type UnitOptions } from './decorators/on-register.decorator.js';
export {
  ApiType,
  type CacheOptions,
  HTTP_METHODS,
  type HttpMethod,
  OnRequest,
  type RequestOptions,
} from './decorators/on-request.decorator.js';
export {
  type CheckHealth,
  type OnConfigChange,
  type OnStart,
  type OnStop,
  Plugin,
  type PluginClass,
  type PluginOptions,
} from './decorators/plugin.decorator.js';
export {
  definePlugin,
  type HandlerDefinition,
  type PluginDefinition,
  type UnitDefinition,
} from './definition/define-plugin.js';
export { API_PREFIX } from './definition/describe-api.js';
export {
  isArgument,
  type NestParameters,
  nestParametersOf,
  type Parameter,
} from './definition/read-parameters.js';
export { explainListenError } from './errors/explain-listen-error.js';
export { ERROR_STATUSES, failure, invalidInput } from './errors/failure.js';
export { type Fault, faultOf, publicMessage } from './errors/fault.js';
export { asPluginApiError, PluginApiError } from './errors/plugin-api-error.js';
export { isLoopback } from './is-loopback.js';
export { isSameSecret } from './is-same-secret.js';
export { Directory } from './lifecycle/directory.js';
export type { Feature } from './lifecycle/feature.js';
export { Lifecycle } from './lifecycle/lifecycle.js';
export {
  REPLICA_VARIABLE,
  type ReplicaAssignment,
  replicaAssignment,
  reportBootFailure,
} from './lifecycle/replica-assignment.js';
export { dependenciesOf, startOrder } from './lifecycle/start-order.js';
export { callerFile } from './loading/caller-file.js';
export { importFile } from './loading/import-file.js';
export { loadPlugins } from './loading/load-plugins.js';
export { type ApiMock, mockSource } from './mocks.js';
export { decodePointerToken } from './openapi/decode-pointer-token.js';
export { reachableSchemas, schemaNameOf } from './openapi/reachable-schemas.js';
export { upgradeSchemas, walkDocument } from './openapi/walk-document.js';
export { isLocalApi, type LocalApi } from './plugin/create-local-api.js';
export { createPluginModule } from './plugin/create-plugin-module.js';
export { HEALTH_CHECK_TIMEOUT, PluginRuntime } from './plugin/plugin-runtime.js';
export { CONFIG_SCHEMA } from './plugin/read-plugin-config.js';
export type { ApiDefinition, ApiHandler } from './plugin/run-time-apis.js';
export * from './ports.js';
export { type ApiIndex, describeClash } from './registry/api-index.js';
export { ApiRegistry } from './registry/api-registry.js';
export * from './registry/api.js';
export { internalApi } from './registry/internal-api.js';
export { decodeFully } from './registry/path-readings.js';
export { PathRules, type Rule as PathRule } from './registry/path-rules.js';
export {
  fillTemplate,
  matchesPattern,
  matchSegment,
  outlineOf,
  parametersOf,
} from './registry/path-template.js';
export { ApiCaller } from './services/api-caller.js';
export {
  type ApiArguments,
  type ApiName,
  type ApiResult,
  type CallOptions,
  type CallOutcome,
  type PluginApis,
  PluginApiService,
} from './services/plugin-api.service.js';
export { PluginContext } from './services/plugin-context.js';
export { PluginDirectory, type PluginInfo, type PluginState } from './services/plugin-directory.js';
export { drained } from './stream/drained.js';
export { DONE, eventIterator } from './stream/event-iterator.js';
export { isAsyncIterable, iterateEvents } from './stream/iterate-events.js';
export { parseEvents } from './stream/parse-events.js';
export {
  createEvent,
  errorEventData,
  formatEvent,
  makeStreamEvent,
  type StreamEvent,
  StreamEventType,
} from './stream/stream-event.js';
export { FRAMEX_VERSION } from './version.js';
export { buildRequest, type OutgoingRequest } from './wire/build-request.js';
export { type Detour, detourFor, UPSTREAM_CHANNEL } from './wire/detour.js';
export { hasBody } from './wire/has-body.js';
export { FILE_HEADER, type IncomingReply, readReply } from './wire/read-reply.js';
