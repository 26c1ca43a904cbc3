import { Logger } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { Settings } from '#config';
import { type AccessGate, type HttpSurface, Lifecycle, MCP_PATH, type Role } from '#core';
import { AccessRules } from './access-rules.js';
import { bearerWarnings, checkBearer } from './bearer/check-bearer.js';
import { ProtectedResource } from './bearer/protected-resource.js';
import { MissedRoutes } from './missed-routes.js';
import { RulesGuard } from './rules.guard.js';

export async function createGate(
  { values, sources }: Settings,
  role: Role,
  config: ApplicationConfig,
  lifecycle: Lifecycle,
  surface: HttpSurface,
): Promise<AccessGate | null> {
  const { rules: given, public: open, oauth, bearer, scopes } = values.auth;
  checkBearer(values.auth, sources.isolated === true);
  if (role.ingress) lifecycle.attach('auth', { warnings: () => bearerWarnings(values.auth) });
  if (!role.ingress || (!Object.keys(given).length && !open && !oauth)) return null;

  const login =
    oauth && new (await import('./oauth/login.js')).Login(oauth, values.server.rootPath);
  const callbackPaths = login ? [login.callbackPath] : [];
  const resource =
    bearer && values.mcp.enable ? new ProtectedResource(bearer, values.server.rootPath) : undefined;
  const rules = new AccessRules(values.auth, [...callbackPaths, ...(resource?.paths ?? [])]);
  const templates = (): string[] => [...surface.paths(), ...callbackPaths];
  const missed = new MissedRoutes(rules, values, templates);
  const strategy =
    bearer && scopes && new (await import('./bearer/bearer.strategy.js')).BearerStrategy(bearer);
  const gate = new (await import('./gate.js')).Gate(
    rules,
    missed,
    Object.values(given).flat(),
    login,
    strategy,
    resource,
  );
  config.addGlobalGuard(new RulesGuard(gate));

  const mcpScopes = gate.opensWith(MCP_PATH).scopes;
  if (resource && scopes)
    for (const path of resource.paths)
      surface.addPage(path, (request, response) =>
        resource.serve(request, response, mcpScopes ?? []),
      );

  lifecycle.attach('auth', {
    review() {
      missed.review(lifecycle.host.registry);
      const unused = rules.configured.unused(templates());
      const warnings = [
        ...unused.map((pattern) => `The auth rule "${pattern}" matches no route.`),
        ...(mcpScopes && resource?.issuers.length === 0
          ? [`auth.bearer.issuer is no URL, so an MCP client cannot find where to log in.`]
          : []),
      ];
      for (const warning of warnings) new Logger('FrameX').warn(warning);
    },
  });
  return gate;
}
