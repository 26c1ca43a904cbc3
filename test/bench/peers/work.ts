import helmet from 'helmet';

export const KEY = 'bench-key';

export function envelope(data: unknown) {
  return {
    status: 200,
    message: 'success',
    timestamp: new Date().toISOString().slice(0, 19).replace('T', ' '),
    data,
  };
}

export const ROWS = Array.from({ length: 100 }, (_, id) => ({
  id,
  data: 'hello',
  sku: `sku-${id}`,
  price: id * 1.25,
  inStock: id % 2 === 0,
  updatedAt: '2026-01-01T12:00:00Z',
}));

/** What most apps have. */
export function makeTypical(app) {
  return app
    .use(helmet())
    .useGlobalGuards({
      canActivate: (context) => !context.switchToHttp().getRequest().headers.banned,
    })
    .useGlobalInterceptors({ intercept: (_, next) => next.handle() });
}
