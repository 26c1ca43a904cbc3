export { AppTasks } from './app-tasks.js';
export type { RemoteOptions } from './declaration.js';
export { Remote, remote, type RemoteFunction, type RemoteMethods, remoteOf } from './remote.js';
