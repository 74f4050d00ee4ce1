// The inspector lists a function's variables, but not an arrow's `this`, which takes milliseconds to read another way.
// So the function around such an arrow gets a variable that gives it. esbuild's own lowering of arrows would do the same,
// but it miscompiles them in class fields, before `super()` and around `super.method()`.
import { childrenOf, THIS_READER } from '@millrace/serde';
import type { AnyNode } from 'acorn';

/** It mentions itself because V8 keeps only the variables that some closure uses. */
const DECLARATION = ` const ${THIS_READER} = () => (${THIS_READER}, this);`;

interface Context {
  /** The bodies of the functions around a node, outermost first. */
  readonly bodies: readonly AnyNode[];
  /** Where in `bodies` those that share the node's `this` begin. */
  readonly sharedFrom: number;
  /** For each arrow that shares it, the body that can declare the variable, if any can. */
  readonly arrows: readonly { readonly home: AnyNode | undefined; readonly outer: readonly AnyNode[] }[];
}

export async function exposeThis(code: string): Promise<string> {
  if (!/=>[\s\S]*\bthis\b/.test(code)) return code;
  const { parse } = await import('acorn');
  const homes = new Set<AnyNode>();
  const barred = new Set<AnyNode>();
  const visit = (node: AnyNode, context: Context): void => {
    let { bodies, sharedFrom, arrows } = context;
    if (node.type === 'ThisExpression') {
      for (const { home, outer } of arrows) {
        if (home) homes.add(home);
        // An arrow in a field or a parameter would find an outer function's variable, and take the wrong `this`.
        else for (const body of outer) barred.add(body);
      }
    } else if (node.type === 'ArrowFunctionExpression') {
      arrows = [...arrows, { home: bodies.slice(sharedFrom).at(-1), outer: bodies }];
    } else if (/^(Function(Expression|Declaration)|ClassBody)$/.test(node.type)) {
      [sharedFrom, arrows] = [bodies.length, []];
    }
    for (const child of childrenOf(node)) {
      const isBody = node.type.includes('Function') && child.type === 'BlockStatement';
      visit(child, { bodies: isBody ? [...bodies, child] : bodies, sharedFrom, arrows });
    }
  };
  try {
    visit(parse(code, { ecmaVersion: 'latest', sourceType: 'module' }), { bodies: [], sharedFrom: 0, arrows: [] });
  } catch (error) {
    // The slower way still works.
    if (error instanceof SyntaxError) return code;
    throw error;
  }
  const offsets = [...homes].filter((body) => !barred.has(body)).map((body) => body.start + 1);
  return offsets.sort((a, b) => b - a).reduce((text, at) => text.slice(0, at) + DECLARATION + text.slice(at), code);
}
