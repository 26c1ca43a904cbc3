import { remote } from 'framex';

export const crunch = remote((rounds: number) => {
  let state = 1;
  for (let round = 0; round < rounds; round++) state = (Math.imul(state, 1103515245) + 12345) | 0;
  return state;
});
