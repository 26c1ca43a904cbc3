export { type Acceptance, acceptanceOf, declarationOf } from './binding/acceptance-of.js';
export { argumentsToSend } from './binding/arguments-to-send.js';
export { createStrayCheck, strayArgument } from './binding/stray-arguments.js';
export { withBackOff } from './call/with-back-off.js';
export type { CallContext } from './call/call-context.js';
export { Call, type TaskRunner } from './call/call.js';
export { deadlineExceeded } from './call/cancellation.js';
export { Dispatcher, type DispatchOptions } from './call/dispatcher.js';
export { forCaller, withEventsCopied, withFileRead } from './call/for-caller.js';
export { asFile, contentDisposition, isFileResult, ResponseFile } from './file/as-file.js';
export { contentOf } from './file/content-of.js';
export type { HookCall, HookInput } from './call/hook-chain.js';
export type { HttpFields } from './call/http-fields.js';
export { Identity } from './call/identity.js';
export { homeOf } from './call/isolation.js';
export { Limiter } from './call/limiter.js';
export { logStray } from './call/log-stray.js';
export { packValue } from './call/pack-value.js';
export type { RunningJob } from './call/running-job.js';
export { isSampled } from './call/trace.js';
export { UserRecord } from './call/user-record.js';
export { resolveLimits, Unit } from './call/unit.js';
export {
  Arg,
  type ArgOptions,
  CallJob,
  CallSignal,
  CallUser,
  declaredParametersOf,
} from './decorators/arg.decorator.js';
export { asPlugin } from './decorators/as-plugin.js';
export {
  classOfModule,
  isPluginEntry,
  type PluginEntry,
  readModule,
  readPlugin,
} from './definition/read-plugin.js';
export { CallCarrier, carrierOf } from './decorators/call-carrier.decorator.js';
export { declareHandler, handlersOf, hasHandlers } from './decorators/handler-declaration.js';
export { OnCommand } from './decorators/on-command.decorator.js';
export { type HookOptions, OnHook } from './decorators/on-hook.decorator.js';
export { OnRegister, type UnitOptions } from './decorators/on-register.decorator.js';
export { OnRequest } from './decorators/on-request.decorator.js';
export {
  type CheckHealth,
  isMovedController,
  isPluginClass,
  type OnConfigChange,
  type OnStart,
  type OnStop,
  Plugin,
  type PluginClass,
  type PluginMetadata,
  pluginMetadataOf,
  pluginsDeclaredIn,
  type PluginOptions,
} from './decorators/plugin.decorator.js';
export {
  ApiType,
  type CacheOptions,
  HTTP_METHODS,
  type HttpMethod,
  type RequestOptions,
} from './decorators/request-options.js';
export { closeFolder, makePrivateFolder } from './data-dir/private-folder.js';
export {
  definePlugin,
  type HandlerDefinition,
  type PluginDefinition,
  type UnitDefinition,
} from './definition/define-plugin.js';
export { isArgument, isPiped } from './definition/read-parameters.js';
export { explainListenError } from './errors/explain-listen-error.js';
export {
  clientLeft,
  ERROR_STATUSES,
  failure,
  invalidInput,
  notArguments,
} from './errors/failure.js';
export {
  codeForStatus,
  type Fault,
  faultOf,
  isErrorStatus,
  publicMessage,
} from './errors/fault.js';
export { logFailure } from './errors/log-failure.js';
export { otherServiceError } from './errors/other-service-error.js';
export { asPluginApiError, PluginApiError } from './errors/plugin-api-error.js';
export { MAX_VALUE_BYTES, refuseIfTooLarge } from './errors/refuse-if-too-large.js';
export { HeapBudget } from './input-memory/heap-budget.js';
export { parsedSizeOf } from './input-memory/parsed-size-of.js';
export { InputShare } from './input-memory/input-share.js';
export type { ContainerModule } from './internals/container-module.js';
export {
  checkNestMetadata,
  declaredIn,
  isNestRoute,
  type NestParameter,
  nestParametersOf,
  setNestParameters,
  statusOf,
} from './internals/nest-metadata.js';
export {
  contextBelow,
  type OpenTelemetryApi,
  registeredOpenTelemetry,
} from './internals/opentelemetry.js';
export { describeLiftedHooks } from './lifecycle/describe-lifted-hooks.js';
export { Directory } from './lifecycle/directory.js';
export type { Feature } from './lifecycle/feature.js';
export { reviewRegistry } from './lifecycle/check-registry.js';
export { drainSecondsOf } from './lifecycle/drain-seconds-of.js';
export { Lifecycle } from './lifecycle/lifecycle.js';
export { dependenciesOf, startOrder } from './lifecycle/start-order.js';
export { hasLmdbData } from './lmdb/lmdb-files.js';
export { lmdbWriteFailure } from './lmdb/lmdb-write-failure.js';
export { openLmdb } from './lmdb/open-lmdb.js';
export { APP, type AppWidePart, coversAny, type RoutePath } from './plugin/app-wide-part.js';
export { isLocalApi, type LocalApi } from './plugin/create-local-api.js';
export {
  attachUnconstructed,
  createPluginModule,
  pluginOfModule,
  pluginOfModuleNamed,
} from './plugin/create-plugin-module.js';
export { type Group, groupOf, INGRESS } from './plugin/group.js';
export { HEALTH_CHECK_TIMEOUT, PluginRuntime, type RuntimeHost } from './plugin/plugin-runtime.js';
export { CONFIG_SCHEMA } from './plugin/read-plugin-config.js';
export type { ApiDefinition, ApiHandler } from './plugin/run-time-apis.js';
export {
  ACCESS_GATE,
  type AccessGate,
  GUARDS_REWRITES,
  HAS_OUR_TOKEN,
  type PathAlias,
} from './ports/access-gate.js';
export type { ArchivePart } from './ports/archive-part.js';
export { DOCS_ASSETS, DOCS_PATHS, HEALTH_PATHS, MCP_PATH } from './ports/built-in-paths.js';
export { type Cluster, CLUSTER, type MemberInfo, serves } from './ports/cluster.js';
export {
  HTTP_SURFACE,
  type HttpSurface,
  type InjectedRequest,
  bodyOf,
  INVITE_BODY,
  KEPT_BODY,
  type Inviting,
  type PageHandler,
  type ReplySink,
  type Upgrade,
  type WebSocketRoutes,
} from './ports/http-surface.js';
export { type Database, DATABASE, type Tables } from './ports/database.js';
export {
  type EmittedEvent,
  type JobCounts,
  type JobFailure,
  type Jobs,
  JOBS,
} from './ports/jobs.js';
export { PLUGIN_CHOICES, type PluginChoices } from './ports/plugin-choices.js';
export { REQUEST_OBSERVERS, type RequestObserver } from './ports/request-observer.js';
export { type Role, ROLE } from './ports/role.js';
export { ROUTE_CACHE, type RouteCache } from './ports/route-cache.js';
export type { StoreBackend, StoreBucket, StoreEntry } from './ports/store-backend.js';
export { TICK_LEASES, type TickLeases } from './ports/tick-leases.js';
export { type Tracer, TRACER } from './ports/tracer.js';
export { UPSTREAM_STATES_API, type UpstreamState } from './ports/upstream-state.js';
export {
  type ApiDescription,
  type Args,
  type ArgumentDescription,
  type ArgumentPlace,
  isReadingMethod,
  matchesApi,
  mayWrite,
  namesOf,
  ownerOf,
  schemaPrefixOf,
  type PluginDescription,
  type RouteDescription,
  type Spelling,
} from './registry/api-description.js';
export { ApiIndex, describeClash } from './registry/api-index.js';
export { ApiRegistry } from './registry/api-registry.js';
export type { Api, ApiSource, DocumentFragment, InputSource } from './registry/api.js';
export { internalApi } from './registry/internal-api.js';
export {
  fillTemplate,
  matchesPattern,
  matchSegment,
  outlineOf,
  parametersOf,
  routedPath,
} from './registry/path-template.js';
export {
  type ControllerRoute,
  type HookKind,
  isMount,
  isTemporaryListener,
  traitsOf,
  type Trigger,
} from './registry/trigger.js';
export { ApiCaller } from './services/api-caller.js';
export { CurrentCall } from './services/current-call.js';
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
export { flushHead } from './stream/flush-head.js';
export { drained } from './stream/drained.js';
export { DONE, eventIterator } from './stream/event-iterator.js';
export { isAsyncIterable, iterateEvents } from './stream/iterate-events.js';
export {
  createEvent,
  errorEventData,
  faultOfErrorEvent,
  formatEvent,
  makeStreamEvent,
  type StreamEvent,
  StreamEventType,
} from './stream/stream-event.js';
export { FRAMEX_VERSION } from './version.js';
export type { MemberLoad, Replicas, ReplicaSummary } from './ports/replicas.js';
export { withHeaders } from './errors/with-headers.js';
export type { EventDefinition } from './definition/define-events.js';
