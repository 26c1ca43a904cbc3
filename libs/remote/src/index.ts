export type { RemoteOptions } from './declaration.js';
export { FramexRemoteModule } from './remote.module.js';
export { remote, Remote, type RemoteFunction, type RemoteMethods, remoteOf } from './remote.js';
