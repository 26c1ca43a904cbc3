import { remote } from 'framex';

export const purr = remote((times: number) => 'r'.repeat(times));
