/** What stands for the app's own modules where a plugin's name would. */
export const APP = 'app';

/** Something that one module provides, and that acts on the routes or the calls of all. */
export interface AppWidePart {
  /** The same in each process that has it. */
  readonly id: string;
  /** The plugin that brings it, or {@link APP}. */
  readonly plugin: string;
  readonly kind:
    | 'APP_GUARD'
    | 'APP_INTERCEPTOR'
    | 'APP_PIPE'
    | 'APP_FILTER'
    | 'middleware'
    | 'passport strategy'
    | 'carrier';
  /** Its class, or for middleware what it is applied to. */
  readonly name: string;
  /** How the paths that it covers begin. Empty for all. */
  readonly prefix: string;
  /** It is a pipe that validates, which FrameX does for an API in any case. */
  readonly skipsApis?: boolean;
  /** It covers more than its plugin's own routes, so each process needs it. */
  readonly reachesOthers?: boolean;
  /** Its plugin has an `onStart`, where it may load its rules, and is disabled or has failed in this process. */
  readonly isIdle?: boolean;
}

/** The template of a route. A controller's may be mounted below a prefix that middleware does not spell. */
export interface RoutePath {
  readonly path: string;
  readonly isApi: boolean;
}

export function coversAny(prefix: string, routes: readonly RoutePath[]): boolean {
  const wanted = `${prefix.toLowerCase()}/`;
  return routes.some(({ path, isApi }) => {
    const at = `${path.toLowerCase()}/`.indexOf(wanted);
    return isApi ? at === 0 : at >= 0;
  });
}
