export async function drillRolling() {
  return [];
}
