import { Call } from '../call/call.js';

/** Hears of each request once it is answered. */
export type RequestObserver = (entry: {
  method: string;
  path: string;
  status: number;
  milliseconds: number;
  call: Call;
  error?: unknown;
  /** The reply began, with this status, and did not end. */
  isCut?: boolean;
}) => void;
export const REQUEST_OBSERVERS = Symbol('framex.requestObservers');
