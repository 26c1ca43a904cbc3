import type { BaggageEntry } from '@opentelemetry/api';
import type { CallCarrier, OpenTelemetryApi } from '#core';

type Entries = [key: string, value: string, metadata?: string][];

/** Takes OpenTelemetry's baggage to other replicas. */
export function baggageCarrier(api: OpenTelemetryApi): CallCarrier<Entries> {
  const { context, propagation } = api;
  const entryOf = ([key, value, metadata]: Entries[number]): [string, BaggageEntry] => [
    key,
    metadata === undefined
      ? { value }
      : { value, metadata: api.baggageEntryMetadataFromString(metadata) },
  ];
  return {
    read: () =>
      propagation
        .getActiveBaggage()
        ?.getAllEntries()
        .map(([key, { value, metadata }]) =>
          metadata ? [key, value, metadata.toString()] : [key, value],
        ),
    run(entries, next) {
      const baggage = propagation.createBaggage(Object.fromEntries(entries.map(entryOf)));
      return context.with(propagation.setBaggage(context.active(), baggage), next);
    },
  };
}
