import { HttpException } from '@nestjs/common';
import { FAULT, type Fault, faultOf, publicMessage } from './fault.js';

// An `HttpException`, so that any Nest filter answers with its status. Nest declares `status`
// private, and here it is part of the contract.
const HttpError = HttpException as unknown as new (
  response: object,
  status: number,
  options: { cause?: unknown },
) => Error & { readonly status: number; getStatus(): number; getResponse(): object };

/**
 * How a call by name fails, wherever the API runs.
 *
 * @example
 * try {
 *   return await this.api.callPluginApi('/api/v1/products/{sku}', { sku });
 * } catch (error) {
 *   if (error instanceof PluginApiError && error.status === 404) return null;
 *   throw error;
 * }
 */
export class PluginApiError extends HttpError {
  readonly code: string;
  /** The envelope's `data`. After invalid input it is `{ detail: [...] }`. */
  readonly data: unknown;

  /** @internal */
  constructor(
    fault: Fault,
    /** The name that was called. */ readonly api = '',
    cause?: unknown,
  ) {
    super(
      {
        ...fault.fields,
        statusCode: fault.status,
        message: publicMessage(fault),
        code: fault.code,
        data: fault.data,
      },
      fault.status,
      { cause },
    );
    this.message = fault.message;
    this.code = (fault.withheld ?? fault).code;
    this.data = (fault.withheld ?? fault).data;
    Object.defineProperty(this, FAULT, { value: fault });
  }
}

export function asPluginApiError(error: unknown, api: string): PluginApiError {
  return new PluginApiError(faultOf(error), api, error);
}
