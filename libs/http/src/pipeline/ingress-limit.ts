import type { FramexSettings } from '#config';
import { type ApiIndex, Limiter } from '#core';

const BASE_FACTOR = 6;

/** The cap on all API requests together, if the settings give one. */
export function createIngressLimiter(
  { server, baseIngressConfig }: FramexSettings,
  index: ApiIndex,
): Limiter | undefined {
  const base = baseIngressConfig.maxOngoingRequests;
  const httpUnits = new Set(index.routes.flatMap(({ api }) => api.description.unit ?? [])).size;
  const cap =
    server.ingressConfig.maxOngoingRequests ?? (base && base * Math.max(BASE_FACTOR, httpUnits));
  const queue = server.ingressConfig.maxQueuedRequests ?? baseIngressConfig.maxQueuedRequests;
  return cap ? new Limiter('The service', cap, queue) : undefined;
}
