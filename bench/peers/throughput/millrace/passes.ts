import { createInterface } from 'node:readline';
import type { Assignment, Pass, Timing } from '../contender.js';

/** The job's side of the contract in `../contender.ts`. */
export async function servePasses(run: (assignment: Assignment, pass: Pass) => Promise<Timing>): Promise<void> {
  const assignment = JSON.parse(process.argv.at(-1) ?? '') as Assignment;
  for await (const line of createInterface(process.stdin)) {
    console.log(`TIMED ${JSON.stringify(await run(assignment, JSON.parse(line) as Pass))}`);
  }
}
