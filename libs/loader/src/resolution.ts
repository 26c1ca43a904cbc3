import type { ResolveFnOutput, ResolveHookContext } from 'node:module';

type Question = [specifier: string, context: ResolveHookContext];
type Next<Answer> = (...question: Question) => Answer;

/**
 * The steps that resolve an import. Each `yield` asks Node's next hook, and gives its answer or throws its error. So the same
 * steps serve hooks that must answer at once, and hooks that must await.
 */
export type Resolution = Generator<Question, ResolveFnOutput, ResolveFnOutput>;

export function resolveNow(steps: Resolution, next: Next<ResolveFnOutput>): ResolveFnOutput {
  let step = steps.next();
  while (!step.done) {
    try {
      step = steps.next(next(...step.value));
    } catch (error) {
      step = steps.throw(error);
    }
  }
  return step.value;
}

export async function resolveLater(
  steps: Resolution,
  next: Next<ResolveFnOutput | Promise<ResolveFnOutput>>,
): Promise<ResolveFnOutput> {
  let step = steps.next();
  while (!step.done) {
    try {
      step = steps.next(await next(...step.value));
    } catch (error) {
      step = steps.throw(error);
    }
  }
  return step.value;
}
