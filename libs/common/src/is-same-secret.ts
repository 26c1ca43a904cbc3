import { timingSafeEqual } from 'node:crypto';

/** Its time depends on the secret's length alone, and not on how much of a guess is right. */
export function isSameSecret(guess: Buffer, secret: Buffer): boolean {
  const fits = guess.length === secret.length;
  return timingSafeEqual(fits ? guess : secret, secret) && fits;
}
