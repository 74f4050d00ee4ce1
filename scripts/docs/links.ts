import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../api/page.js';
import { type Page, problemAt } from './pages.js';

/** Every link within the repository must lead to a file and a heading, and the README to every page. */
export function checkLinks(pages: readonly Page[]): string[] {
  const problems: string[] = [];
  const listed = new Set(['README.md']);
  for (const page of pages) {
    for (const { text, line } of page.links.filter((link) => !/^[a-z]+:/.test(link.text))) {
      const [file = '', anchor] = text.split('#');
      const path = file === '' ? page.path : join(dirname(page.path), file);
      const target = pages.find((other) => other.path === path);
      if (page.path === 'README.md') listed.add(path);
      if (!target && !existsSync(join(ROOT, path))) problems.push(problemAt(page, line, `there is no ${path}`));
      else if (anchor !== undefined && !target?.anchors.has(anchor))
        problems.push(problemAt(page, line, `${path} has no heading #${anchor}`));
    }
  }
  const unlisted = pages.filter(({ path }) => !listed.has(path));
  return [...problems, ...unlisted.map((page) => problemAt(page, 1, 'the README has no link to this page'))];
}
