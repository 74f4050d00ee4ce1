// Follows the Dockerfile without an engine. Each stage is a folder, and this machine's Node stands in for the base image.
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import picomatch from 'picomatch';
import { ROOT, run, tempDir } from '../../harness.js';

const linesOf = (name) =>
  readFileSync(join(ROOT, name), 'utf8')
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('#'));

/** The last pattern that matches decides. The copy never enters a folder that is left out. */
function inBuildContext() {
  const rules = linesOf('.dockerignore').map((line) => ({
    keeps: line.startsWith('!'),
    matches: picomatch(line.replace(/^!/, ''), { dot: true }),
  }));
  return (path) => rules.findLast(({ matches }) => matches(relative(ROOT, path)))?.keeps ?? true;
}

/** Resolves to the last stage: its `root` folder, `env`, `user`, `workdir` and `entrypoint`. */
export async function buildImage(basePath) {
  const stages = new Map();
  let stage;
  const inStage = (path) => join(stage.root, path.startsWith('/') ? '' : stage.workdir, path);
  const steps = {
    FROM(text) {
      stage = { root: tempDir(), workdir: '/', env: { PATH: basePath }, user: '0:0' };
      stages.set(/ AS (\w+)/.exec(text)?.[1], stage);
    },
    WORKDIR(path) {
      stage.workdir = path;
      mkdirSync(inStage(path), { recursive: true });
    },
    COPY(text) {
      const [source, target] = text.split(' ').slice(-2);
      const from = stages.get(/--from=(\w+)/.exec(text)?.[1] ?? '');
      const filter = from ? undefined : inBuildContext();
      cpSync(join(from?.root ?? ROOT, source), inStage(target), { recursive: true, verbatimSymlinks: true, filter });
    },
    async RUN(command) {
      const env = { ...process.env, NODE_ENV: undefined, npm_config_prefer_offline: 'true' };
      const { code, stdout, stderr } = await run('sh', ['-c', command], { cwd: inStage('.'), env });
      if (code !== 0) throw new Error(`RUN ${command} ended with ${code}:\n${stdout}${stderr}`);
    },
    ENV(text) {
      const [name, value] = text.split('=');
      stage.env[name] = value.replace(/\$(\w+)/g, (_, other) => stage.env[other]);
    },
    USER: (user) => Object.assign(stage, { user }),
    ENTRYPOINT: (text) => Object.assign(stage, { entrypoint: JSON.parse(text) }),
    // Every service gives its own command and ports.
    CMD() {},
    EXPOSE() {},
  };
  for (const line of linesOf('Dockerfile')) {
    const [, instruction, text] = /^(\w+) (.*)/.exec(line);
    if (!steps[instruction]) throw new Error(`This test cannot follow ${instruction}.`);
    await steps[instruction](text);
  }
  return stage;
}
