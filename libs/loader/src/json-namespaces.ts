import type { Project } from './project-of.js';

/** `import * as data from './data.json'`, or such an export, as swc prints it. */
const NAMESPACE =
  /^(import|export) (?:([\w$]+), )?\* as ([\w$]+) from ((['"]).+\.json\5)(?: with \{[^}]*\})?;$/gm;

/** Gives the namespace of a JSON file its fields, as `tsc` does. In Node it has only `default`. Each line keeps its number. */
export function withJsonNamespaces(code: string, { file, options }: Project): string {
  return code.replace(
    NAMESPACE,
    (statement, verb: string, own: string | undefined, name: string, path: string) => {
      const { esModuleInterop, module } = options;
      if (esModuleInterop === undefined && module?.toLowerCase() === 'commonjs')
        throw new Error(
          `TypeScript 5 and 6 give different values for "* as ${name} from ${path}". In ${file}, add to compilerOptions: "esModuleInterop": false for that of 5, or true for that of 6.`,
        );
      const [json, local] = [own ?? `${name}$json`, verb === 'export' ? `${name}$all` : name];
      const value =
        esModuleInterop === false
          ? json
          : `{ ...${json}, ...(Array.isArray(${json}) && { length: ${json}.length }), default: ${json} }`;
      const exported = verb === 'export' ? ` export { ${local} as ${name} };` : '';
      return `import ${json} from ${path}; const ${local} = ${value};${exported}${statement.replace(/.+/g, '')}`;
    },
  );
}
