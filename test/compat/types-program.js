import ts from 'typescript';

/** The report leaves its imports out. */
const IMPORTS = `import type { DynamicModule, FactoryProvider, INestApplication, Logger, ModuleMetadata, NestApplicationOptions, Type } from '@nestjs/common';
import { ExpressAdapter, type NestExpressApplication } from '@nestjs/platform-express';
import * as today from 'framex';
import * as testing from 'framex/testing';
type Erased<F> = F extends (...args: infer Args) => infer Result ? (...args: Args) => Result : never;`;

const keyOf = (member) => `'${member.name.text}'`;
const has = (node, kind) => node.modifiers?.some((modifier) => modifier.kind === kind) ?? false;

/**
 * A program that uses each export of a release's API report as that release allowed, against today's
 * package. Each check is one line, so a compiler's error names it.
 *
 * @returns {{ text: string, checkAt(line: number): string | undefined, checks: string[] }}
 */
export function typesProgram(report) {
  const entries = [...report.matchAll(/^## `(framex[\w/]*)`\n\n```ts\n([^]*?)^```/gm)];
  const checks = entries.flatMap(([, entry, code]) =>
    ts
      .createSourceFile('report.ts', code, ts.ScriptTarget.Latest, true)
      .statements.filter((statement) => has(statement, ts.SyntaxKind.ExportKeyword))
      .flatMap((statement) => checksOf(statement, entry === 'framex' ? 'today' : 'testing')),
  );
  const head = [IMPORTS, ...entries.map(([, , code]) => code)].join('\n').split('\n');
  const lines = checks.map(([, code], index) => `namespace check${index} { ${code} }`);
  return {
    text: [...head, ...lines.map((line) => line.replaceAll('\n', ' '))].join('\n'),
    checks: checks.map(([name]) => name),
    checkAt: (line) => checks[line - head.length]?.[0],
  };
}

function checksOf(node, entry) {
  const name = (ts.isVariableStatement(node) ? node.declarationList.declarations[0] : node).name
    .text;
  const now = `${entry}.${name}`;
  const fits = (given, wanted) => `declare const given: ${given}; const taken: ${wanted} = given;`;

  if (ts.isVariableStatement(node))
    return [[`use ${name}`, fits(`typeof ${now}`, `typeof ${name}`)]];
  if (ts.isFunctionDeclaration(node)) {
    // `list.map(f)` passes an index and the list after the item.
    const extra = ['number', 'unknown[]'].slice(Math.max(0, node.parameters.length - 1));
    const callback = `(...args: [...Required<Parameters<typeof ${name}>>, ${extra}]) => unknown`;
    const released = node.typeParameters ? `Erased<typeof ${name}>` : `typeof ${name}`;
    return [
      [`call ${name}`, fits(`typeof ${now}`, released)],
      [`pass ${name}`, fits(`typeof ${now}`, callback)],
    ];
  }

  const samples = node.typeParameters?.map(({ constraint }) => constraint?.getText() ?? 'string');
  const args = samples ? `<${samples}>` : '';
  // The compiler cannot compare two copies of a generic method's conditional types. So such a
  // method is called with its type parameters erased, and is mocked as `vi.fn()` would.
  const generic = (node.members ?? []).filter((member) => member.typeParameters);
  const withGeneric = (typeOf) =>
    generic.length
      ? `Omit<${name}${args}, ${generic.map(keyOf).join('|')}> & { ${generic.map((member) => `${keyOf(member)}: ${typeOf(member)};`).join(' ')} }`
      : name + args;
  const mock = withGeneric(() => '(...args: any[]) => any');
  const read = withGeneric((member) => `Erased<${name}${args}[${keyOf(member)}]>`);
  const checks = [
    [`mock ${name}`, fits(mock, now + args)],
    [`read ${name}`, fits(now + args, read)],
  ];
  if (ts.isTypeAliasDeclaration(node)) return checks;

  checks.push([
    `implement ${name}`,
    `type Mock = ${mock}; interface Own extends Mock {} declare class Own implements ${now}${args} {}`,
  ]);
  if (ts.isInterfaceDeclaration(node))
    return [...checks, [`extend ${name}`, `interface Own extends ${now}${args} { own: true }`]];

  const abstract = node.members
    .filter((member) => has(member, ts.SyntaxKind.AbstractKeyword))
    .map((member) => `${keyOf(member)}: (${mock})[${keyOf(member)}];`);
  const statics = (type) => `Omit<typeof ${type}, 'prototype'>`;
  return [
    ...checks,
    [`extend ${name}`, `declare class Own extends ${now}${args} { ${abstract.join(' ')} }`],
    [`use ${name}`, fits(statics(now), statics(name))],
    [
      `construct ${name}`,
      fits(`ConstructorParameters<typeof ${name}>`, `ConstructorParameters<typeof ${now}>`),
    ],
  ];
}
