import type { FramexSettings } from '#config';
import { PrivateBroker } from '../broker/private-broker.js';
import { Reaper } from './reaper.js';
import type { ReplicaAssignment } from './replica-assignment.js';
import { Supervisor } from './supervisor.js';

/** All that an ingress starts on its machine: the replicas and, with no `cluster.servers`, a broker. */
export class LocalProcesses {
  supervisor?: Supervisor;
  private reaper?: Reaper;
  private broker?: PrivateBroker;

  constructor(
    private readonly settings: FramexSettings,
    private readonly ingressId: string,
    private readonly onExit: (memberId: string) => void,
  ) {}

  /** Returns how to reach the private broker, if there is one. */
  async open(): Promise<ReplicaAssignment['broker']> {
    this.reaper = new Reaper();
    if (!this.settings.cluster.servers.length) this.broker = new PrivateBroker(this.reaper);
    const broker = await this.broker?.start();
    this.supervisor = new Supervisor(
      this.settings,
      { broker, ingressId: this.ingressId },
      this.reaper,
      this.onExit,
    );
    return broker;
  }

  async close(): Promise<void> {
    await this.broker?.stop();
    this.reaper?.stop();
  }
}
