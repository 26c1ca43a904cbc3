function isInjectionError(error: unknown): error is Error {
  return error instanceof Error && error.message.startsWith("Nest can't resolve ");
}

/** Replaces Nest's advice where it is about a module that the plugin's author never wrote. */
export function explainInjectionError(error: unknown): void {
  if (!isInjectionError(error)) return;
  const [first = ''] = error.message.split('\n');
  if (/ in the \w*PluginModule\b/.test(first))
    error.message = `${first}\nName it in that plugin's @Plugin({ … }): in "providers", as "configClass", or through "imports".`;
}
