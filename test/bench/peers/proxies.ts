const [port, target] = [Number(process.env.PORT), process.env.UPSTREAM!];

if (process.argv[2] === 'fastify') {
  const [{ fastify }, proxy] = await Promise.all([
    import('fastify'),
    import('@fastify/http-proxy'),
  ]);
  await fastify().register(proxy, { upstream: target }).listen({ port, host: '127.0.0.1' });
} else {
  const [{ default: express }, { createProxyMiddleware }] = await Promise.all([
    import('express'),
    import('http-proxy-middleware'),
  ]);
  express().use(createProxyMiddleware({ target })).listen(port, '127.0.0.1');
}
