import { BootError } from '#common';

interface Place {
  /** As in `The schema "framex" of the database`. */
  readonly subject: string;
  /** What two services in it would do to each other. */
  readonly risk: string;
  /** The setting that chooses it, and its value now. */
  readonly table: string;
  readonly key: string;
  readonly value: string;
}

/** Refuses a process whose `service` is not the one that a schema or a namespace belongs to. */
export function otherServiceError(service: string, owner: string, place: Place): BootError {
  const word = service.replace(/\W+/g, '_').replace(/^_/, '').slice(0, 50);
  const free = word && word !== place.value ? word : `${place.value.slice(0, 50)}_2`;
  return new BootError(
    `${place.subject} belongs to the service ${JSON.stringify(owner)}, and this process belongs to ${JSON.stringify(service)}. Two services in it would ${place.risk}.
If they are one service, put this at the top of the settings:
  service = ${JSON.stringify(owner)}
If they are two, give this one a ${place.key} of its own, under [${place.table}]:
  ${place.key} = "${free}"`,
  );
}
