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

/** Lines of ten words. As in prose, a word's frequency falls with its rank, and common words are short. */
export function proseLines(count: number, vocabulary = 30_000): string[] {
  const random = seeded(1851);
  const letter = (): string => String.fromCharCode(97 + Math.floor(random() * 26));
  const words = Array.from({ length: vocabulary }, (_, rank) =>
    Array.from({ length: 2 + Math.floor(Math.log10(rank + 1) + random() * 3) }, letter).join(''),
  );
  const word = (): string | undefined => words[Math.floor(vocabulary ** random()) - 1];
  return Array.from({ length: count }, () => Array.from({ length: 10 }, word).join(' '));
}
