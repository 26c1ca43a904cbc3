/** From each member's health checks. One healthy replica is enough, and one that is too busy to answer is not counted. */
export function unhealthyPlugins(answers: unknown[]): string[] {
  const checks = answers.flatMap((each) => Object.entries(each as Record<string, boolean>));
  const healthy = new Set(checks.filter(([, passed]) => passed).map(([name]) => name));
  return [...new Set(checks.map(([name]) => name))].filter((name) => !healthy.has(name));
}
