import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { BootError } from '#common';
import { realEnvironment } from '#config';
import type { DebugPort } from './debug-ports.js';
import type { Reaper } from './reaper.js';
import { REPLICA_VARIABLE, type ReplicaAssignment } from './replica-assignment.js';
import type { IngressMessage, ReplicaMessage } from './replica-link.js';

const EXIT_GRACE_MS = 2000;

/** One process of a plugin or a group: this program's own entry file, run again with an assignment. */
export class Replica {
  readonly memberId = randomUUID();
  /** Resolves with how it ended. */
  readonly exited: Promise<string>;
  private readonly child: ChildProcess;
  private readonly inbox: ReplicaMessage[] = [];
  private hasJoined = false;
  private ending?: string;
  private wake?: () => void;

  constructor(
    private readonly assignment: Omit<ReplicaAssignment, 'memberId'>,
    reaper: Reaper,
    private readonly debugPort?: DebugPort,
  ) {
    const [, entry = '', ...args] = process.argv;
    // Detached, so that Ctrl+C reaches the ingress alone, which drains before it stops the replicas.
    this.child = fork(entry, args, {
      detached: true,
      execArgv: [
        ...process.execArgv.filter((flag) => !/^--(inspect|watch)/.test(flag)),
        ...(debugPort ? [`--inspect=${debugPort.address}`] : []),
      ],
      env: {
        ...realEnvironment(),
        [REPLICA_VARIABLE]: JSON.stringify({ ...assignment, memberId: this.memberId }),
      },
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    });
    reaper.watch(this.child);
    this.child.on('message', (message: ReplicaMessage | null) => {
      this.hasJoined ||= message?.type === 'joined';
      // A plugin may send messages of its own, such as PM2's "ready".
      if (['joined', 'started', 'health', 'failed'].includes(message?.type ?? ''))
        this.inbox.push(message as ReplicaMessage);
      this.wake?.();
    });
    this.exited = new Promise((resolve) => {
      const end = (how: string): void => {
        if (!this.hasEnded) debugPort?.release();
        resolve((this.ending ??= how));
        this.wake?.();
      };
      this.child.once('exit', (code, signal) =>
        end(signal ? `was ended by ${signal}` : `exited with code ${code}`),
      );
      this.child.on(
        'error',
        (error) => this.child.pid ?? end(`could not be started (${error.message})`),
      );
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  get hasEnded(): boolean {
    return this.ending !== undefined;
  }

  send(message: IngressMessage): void {
    if (this.child.connected) this.child.send(message);
  }

  signal(name: NodeJS.Signals): void {
    this.child.kill(name);
  }

  /** Waits for the next message of a type. Throws if the replica fails, ends or is late. */
  async expect<Type extends ReplicaMessage['type']>(
    type: Type,
    seconds: number,
    what: string,
  ): Promise<ReplicaMessage & { type: Type }> {
    // One that stands at a breakpoint is not ill.
    const deadline = this.debugPort ? Infinity : Date.now() + seconds * 1000;
    for (;;) {
      const message = this.inbox.shift();
      if (message?.type === 'failed') throw new BootError(message.message);
      if (message?.type === type) return message as ReplicaMessage & { type: Type };
      if (message) continue;
      const problem =
        this.ending ?? (Date.now() >= deadline ? `did not ${what} within ${seconds} s` : undefined);
      if (problem) throw new BootError(`A replica of ${this.assignment.group.label} ${problem}.`);
      await this.rest(Math.min((deadline - Date.now()) / 1000, seconds));
    }
  }

  /** Waits that long, or until the replica speaks or ends. */
  rest(seconds: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.ending ? 0 : seconds * 1000);
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Lets it drain for `seconds` and run `onStop`, then kills it. `breakdown` is its own fault, if it goes for one. */
  async stop(seconds: number, breakdown?: string): Promise<void> {
    const timer = setTimeout(() => this.signal('SIGKILL'), seconds * 1000 + EXIT_GRACE_MS);
    if (this.hasJoined) this.send({ type: 'stop', seconds, breakdown });
    else this.signal('SIGKILL');
    await this.exited;
    clearTimeout(timer);
  }
}
