/** A seeded generator of numbers from 0 up to 1. */
export function seeded(seed: number): () => number {
  let state = seed >>> 0 || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Draws words. As in prose, a word's frequency falls with its rank, and common words are short. */
export function proseWords(vocabulary = 30_000): () => string {
  const random = seeded(1851);
  const letter = (): string => String.fromCharCode(97 + Math.floor(random() * 26));
  const distinct = new Set<string>();
  while (distinct.size < vocabulary) {
    const length = 2 + Math.floor(Math.log10(distinct.size + 1) + random() * 3);
    distinct.add(Array.from({ length }, letter).join(''));
  }
  const words = [...distinct];
  return () => words[Math.floor((vocabulary + 1) ** random()) - 1] ?? '';
}

export function proseLines(count: number): string[] {
  const word = proseWords();
  return Array.from({ length: count }, () => Array.from({ length: 10 }, word).join(' '));
}
