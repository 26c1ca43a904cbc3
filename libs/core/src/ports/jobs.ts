/** The jobs of one API that have not ended well. */
export interface JobCounts {
  /** The name that they call. */
  readonly api: string;
  /** None while no plugin has that API. */
  readonly plugin?: string;
  /** Waiting, and their time has come. */
  readonly due: number;
  /** Waiting for a delay or a retry. */
  readonly delayed: number;
  readonly running: number;
  readonly failed: number;
  /** How many seconds the oldest has been due. */
  readonly age: number;
}

export interface JobFailure {
  readonly id: string;
  readonly api: string;
  readonly attempts: number;
  readonly message: string;
  /** In milliseconds since the epoch. */
  readonly at: number;
}

export interface EmittedEvent {
  readonly topic: string;
  /** Plain data. */
  readonly payload: unknown;
  /** The plugin, or the app. */
  readonly emitter: string;
  readonly key?: string;
}

/** Jobs as other features see them. */
export interface Jobs {
  /** Whether this service uses jobs. The rest gives nothing if not. */
  readonly isOn: boolean;
  /** Throws for a payload that is far too large for the topic's durable listeners. Call it before the payload is copied. */
  checkEvent(topic: string, payload: unknown): void;
  /** Makes a job for each durable listener of a topic, all or none, and gives the listeners' ids. With nothing to wait for, it gives no promise. */
  storeEvent(event: EmittedEvent): Promise<string[]> | undefined;
  /** They may be a few seconds old. */
  counts(): Promise<JobCounts[]>;
  /** The newest first. */
  failures(limit: number): Promise<JobFailure[]>;
  retry(id: string): Promise<boolean>;
}
export const JOBS = Symbol('framex.jobs');
