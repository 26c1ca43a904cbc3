import { join } from 'node:path';
import { format } from 'prettier';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROOT } from '../support/process.js';

const ENTRIES = {
  framex: 'dist/libs/framex/src/public-api.d.ts',
  'framex/testing': 'dist/libs/testing/src/index.d.ts',
};

/** The declarations of an entry's exports, and then of the package's own types that those refer to. */
function declarationsOf(program: ts.Program, entry: string, seen: Set<ts.Symbol>) {
  const checker = program.getTypeChecker();
  const resolve = (symbol: ts.Symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const exported = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(join(ROOT, entry))!)!)
    .map(resolve)
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const pending = [...exported];
  const printed: string[] = [];

  for (const symbol of pending) {
    const statements = (symbol.declarations ?? [])
      .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
      .filter(
        (node) =>
          ts.isSourceFile(node.parent) && node.parent.fileName.startsWith(join(ROOT, 'dist')),
      );
    if (seen.has(symbol) || !statements.length) continue;
    seen.add(symbol);
    for (const statement of statements) {
      const text = ts
        .createPrinter({ removeComments: true })
        .printNode(ts.EmitHint.Unspecified, statement, statement.getSourceFile());
      printed.push(
        (exported.includes(symbol) ? 'export ' : '') +
          text.replace(/^export /, '').replace(/import\("[^"]+"\)\./g, ''),
      );
      const visit = (node: ts.Node) => {
        const used = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
        if (used) pending.push(resolve(used));
        node.forEachChild(visit);
      };
      visit(statement);
    }
  }
  return printed.join('\n\n');
}

test('docs/api-report.md is the public API, which has no `any`', async () => {
  const program = ts.createProgram(
    Object.values(ENTRIES).map((entry) => join(ROOT, entry)),
    { module: ts.ModuleKind.NodeNext, types: [] },
  );
  const seen = new Set<ts.Symbol>();
  let report =
    '# API report\n\nGenerated from the build by `npx vitest run test/docs -u`. A declaration with no `export` cannot be imported, but\nshapes one that can.\n';
  for (const [name, entry] of Object.entries(ENTRIES)) {
    report += `\n## \`${name}\`\n\n\`\`\`ts\n${await format(declarationsOf(program, entry, seen), { parser: 'typescript', singleQuote: true, printWidth: 100 })}\`\`\`\n`;
  }
  expect(report).not.toMatch(/\bany\b/);
  await expect(report).toMatchFileSnapshot(join(ROOT, 'docs/api-report.md'));
}, 120_000);
