export { FramexClusterModule } from './cluster.module.js';
export { replicaAssignment, reportBootFailure } from './processes/replica-assignment.js';
