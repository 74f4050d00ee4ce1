#!/usr/bin/env node
import { runCommand } from '../commands.js';
import { fail } from '../fail.js';

await runCommand(process.argv.slice(2)).catch(fail);
