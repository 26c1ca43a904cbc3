import { remote } from 'framex';

/** The counts of each price that come closest to a budget. CPU-bound, so it is run on a thread. */
export const bestBasket = remote((prices: number[], budget: number): number[] => {
  // For each sum that can be paid exactly, the last item that makes it.
  const lastItem = new Map([[0, -1]]);
  let best = 0;
  for (let sum = 1; sum <= budget; sum++) {
    const item = prices.findIndex((price) => lastItem.has(sum - price));
    if (item >= 0) lastItem.set((best = sum), item);
  }
  const counts = prices.map(() => 0);
  for (let sum = best; sum > 0;) {
    const item = lastItem.get(sum) ?? 0;
    counts[item] = (counts[item] ?? 0) + 1;
    sum -= prices[item] ?? sum;
  }
  return counts;
});
