import { remote } from 'framex';

export const task = remote((id: string, fatal: boolean) => (fatal ? process.exit(1) : id));
