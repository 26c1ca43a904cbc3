import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { messageOf } from '#common';
import { toKeptJson } from '#schema';
import type { CallCarrier } from '../decorators/call-carrier.decorator.js';
import { failure } from '../errors/failure.js';
import { packValue } from './pack-value.js';

/** The JSON of each carried value, by its carrier's name. */
export type Carried = Readonly<Record<string, string>>;

/** Runs work among other `AsyncLocalStorage` stores than those of its caller. */
export type Passage = <T>(work: () => T) => T | Promise<Awaited<T>>;

/** An app's carriers, which take context from one process to another. */
export class Carriers {
  private readonly carriers: { name: string; carrier: CallCarrier }[] = [];
  /** Values that have no carrier in this process, and may have one in the next. */
  private readonly passing = new AsyncLocalStorage<Carried>();

  add(name: string, carrier: CallCarrier): void {
    this.carriers.push({ name, carrier });
  }

  /** What a call that leaves from here takes along. */
  read(): Carried | undefined {
    let carried = this.passing.getStore();
    for (const { name, carrier } of this.carriers) {
      const json = jsonOf(name, carrier);
      if (json !== undefined) carried = { ...carried, [name]: json };
    }
    return carried;
  }

  /** Runs the work of a call that has arrived with these values. */
  run<T>(carried: Carried | undefined, work: () => T): T | Promise<Awaited<T>> {
    let next: () => T | Promise<Awaited<T>> = work;
    for (const [name, json] of Object.entries(carried ?? {}).reverse()) {
      const known = this.carriers.filter((each) => each.name === name);
      const inner = next;
      if (!known.length)
        next = () => this.passing.run({ ...this.passing.getStore(), [name]: json }, inner);
      for (const { carrier } of known) {
        const rest = next;
        next = () => runIn(name, carrier, JSON.parse(json), rest);
      }
    }
    // A scope of its own, so that what a carrier sets by `enterWith` stays with this call.
    return carried ? new AsyncResource('framex').runInAsyncScope(next) : work();
  }

  /** A way to the stores that are in force now, for work that brings nothing but its carried values. */
  passageToHere(carriedHere?: Carried): Passage {
    const here = new AsyncResource('framex');
    return (work) => {
      // A carrier's `run` may begin a new store, which for a value that is there already would only lose the rest.
      const changed = Object.entries(this.read() ?? {}).filter(
        ([name, json]) => carriedHere?.[name] !== json,
      );
      return here.runInAsyncScope(() => this.run(Object.fromEntries(changed), work));
    };
  }
}

function jsonOf(name: string, carrier: CallCarrier): string | undefined {
  let value: unknown;
  try {
    value = carrier.read();
  } catch (error) {
    throw failure('CARRIER_FAILED', `read() of carrier "${name}" failed: ${messageOf(error)}`);
  }
  if (value === undefined) return undefined;
  if (value instanceof Promise)
    throw failure(
      'CARRIER_FAILED',
      `read() of carrier "${name}" gave a promise. It must give the value itself.`,
    );
  const packed = packValue(value, 'Carry an id, and look up the rest.', toKeptJson);
  if ('json' in packed) return packed.json;
  throw failure('CARRIER_FAILED', `The value of carrier "${name}" ${packed.problem}`);
}

/** Gives the work's own outcome, whatever the carrier returns. */
async function runIn<T>(
  name: string,
  carrier: CallCarrier,
  value: unknown,
  work: () => T,
): Promise<Awaited<T>> {
  let running: Promise<Awaited<T>> | undefined;
  const begin = async (): Promise<Awaited<T>> => await work();
  await carrier.run(value, () => {
    running ??= begin();
    running.catch(() => undefined);
    return running;
  });
  if (running) return running;
  throw failure('CARRIER_FAILED', `run() of carrier "${name}" ended without calling next.`);
}
