import { Logger } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { Settings } from '#config';
import { type AccessGate, type HttpSurface, Lifecycle, type Role } from '#core';
import { AccessRules } from './access-rules.js';
import { bearerWarnings, checkBearer } from './check-bearer.js';
import { RulesGuard } from './rules.guard.js';

export async function createGate(
  { values }: Settings,
  role: Role,
  config: ApplicationConfig,
  lifecycle: Lifecycle,
  surface: HttpSurface,
): Promise<AccessGate | null> {
  const { rules: given, oauth, bearer, scopes } = values.auth;
  checkBearer(values.auth);
  if (role.ingress) lifecycle.attach('auth', { warnings: () => bearerWarnings(values.auth) });
  if (!role.ingress || (!Object.keys(given).length && !oauth)) return null;

  const login =
    oauth && new (await import('./oauth/login.js')).Login(oauth, values.server.rootPath);
  const rules = new AccessRules(values.auth, login?.callbackPath);
  const strategy =
    bearer && scopes && new (await import('./bearer.strategy.js')).BearerStrategy(bearer);
  const gate = new (await import('./gate.js')).Gate(
    rules,
    Object.values(given).flat(),
    login,
    strategy,
  );
  config.addGlobalGuard(new RulesGuard(gate));

  lifecycle.attach('auth', {
    announce() {
      const unused = rules.configured.unused([
        ...surface.paths(),
        ...(login ? [login.callbackPath] : []),
      ]);
      const warnings = [
        ...unused.map((pattern) => `The auth rule "${pattern}" matches no route.`),
        ...(login?.warnings ?? []),
      ];
      for (const warning of warnings) new Logger('FrameX').warn(warning);
    },
  });
  return gate;
}
