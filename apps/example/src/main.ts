import { FramexFactory } from 'framex';
import { AppModule } from './app.module.js';

const app = await FramexFactory.create(AppModule);
await app.listen();
