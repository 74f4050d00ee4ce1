// A page of the manual, cut into what can be checked.
import Slugger from 'github-slugger';
import { marked, type Token } from 'marked';

export interface Excerpt {
  readonly text: string;
  /** Where its first line stands in the page, from 1. */
  readonly line: number;
}

export interface Page {
  /** From the repository's root. */
  readonly path: string;
  readonly blocks: readonly (Excerpt & { readonly language: string })[];
  /** Code within prose and tables. */
  readonly spans: readonly Excerpt[];
  readonly links: readonly Excerpt[];
  readonly anchors: ReadonlySet<string>;
}

export const problemAt = ({ path }: Pick<Page, 'path'>, line: number, what: string): string =>
  `${path}:${line}: ${what}`;

const plainText = (tokens: readonly Token[]): string =>
  tokens
    .map((token) => ('tokens' in token && token.tokens ? plainText(token.tokens) : 'text' in token ? token.text : ''))
    .join('');

export function parsePage(path: string, source: string): Page {
  const page = { path, blocks: [] as Page['blocks'][number][], spans: [] as Excerpt[], links: [] as Excerpt[] };
  const [slugger, anchors] = [new Slugger(), new Set<string>()];
  let offset = 0;
  for (const top of marked.lexer(source)) {
    offset = Math.max(offset, source.indexOf(top.raw, offset));
    const lineOf = ({ raw }: Token): number =>
      source.slice(0, offset + Math.max(0, top.raw.indexOf(raw))).split('\n').length;
    marked.walkTokens([top], (token) => {
      if (token.type === 'code')
        page.blocks.push({ text: token.text, language: token.lang ?? '', line: lineOf(token) + 1 });
      if (token.type === 'codespan') page.spans.push({ text: token.text, line: lineOf(token) });
      if (token.type === 'link' || token.type === 'image') page.links.push({ text: token.href, line: lineOf(token) });
      if (token.type === 'heading') anchors.add(slugger.slug(plainText(token.tokens ?? [])));
    });
    offset += top.raw.length;
  }
  return { ...page, anchors };
}
