import { Module } from '@nestjs/common';
import { AppTasks } from './app-tasks.js';

/** Threads for `remote()`. */
@Module({ providers: [AppTasks] })
export class FramexRemoteModule {}
