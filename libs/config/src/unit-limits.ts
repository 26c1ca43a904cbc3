import { byteSize, integer, number, optional, seconds, table } from './schema/index.js';
import { MAX_SECONDS } from './schema/scalars.js';
import type { Setting, SettingValue } from './schema/setting.js';

/** Python passes its limits on to Ray Serve, which takes these too. */
const RAY_OPTIONS = [
  'rayActorOptions',
  'gracefulShutdownTimeoutS',
  'gracefulShutdownWaitLoopS',
  'maxReplicasPerNode',
  'placementGroupBundles',
  'placementGroupStrategy',
  'loggingConfig',
  'userConfig',
];
const RAY_AUTOSCALING_OPTIONS = [
  'initialReplicas',
  'metricsIntervalS',
  'lookBackPeriodS',
  'smoothingFactor',
  'upscaleSmoothingFactor',
  'downscaleSmoothingFactor',
  'upscalingFactor',
  'downscalingFactor',
  'downscaleToZeroDelayS',
  'aggregationFunction',
  'policy',
];

export const delay = number(
  'a number of seconds, 0 or more',
  (value) => value >= 0 && value <= MAX_SECONDS,
);

const autoscalingKeys = table(
  {
    minReplicas: integer(0),
    maxReplicas: integer(1),
    targetOngoingRequests: number('a number above 0', (value) => value > 0),
    upscaleDelayS: delay,
    downscaleDelayS: delay,
  },
  {
    aliases: { targetNumOngoingRequestsPerReplica: 'targetOngoingRequests' },
    ignored: RAY_AUTOSCALING_OPTIONS,
  },
);

const autoscaling: Setting<Partial<SettingValue<typeof autoscalingKeys>>> = {
  ...autoscalingKeys,
  complete(value, place) {
    const config = autoscalingKeys.complete(value, place);
    const { minReplicas = 0, maxReplicas = Infinity } = config;
    return minReplicas <= maxReplicas
      ? config
      : place.fail(`has min_replicas = ${minReplicas}, above its max_replicas = ${maxReplicas}.`);
  },
};

const limits = {
  maxOngoingRequests: integer(1),
  maxQueuedRequests: integer(-1),
  numReplicas: integer(1),
  timeout: seconds,
  retries: integer(0),
  healthCheckPeriodS: seconds,
  healthCheckTimeoutS: seconds,
};

export const unitLimits = table(limits, {
  added: { autoscalingConfig: optional(autoscaling), maxMemory: byteSize },
  ignored: RAY_OPTIONS,
});

/** Of what stays with the port, and so has no replicas. */
export const ingressLimits = table(limits, { ignored: [...RAY_OPTIONS, 'autoscalingConfig'] });

export type UnitLimits = Partial<SettingValue<typeof unitLimits>>;
