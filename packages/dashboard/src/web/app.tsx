// The frame of every page: the top bar, the state of the connection, and the choice of page.
import { render } from 'preact';
import { useEffect, useLayoutEffect, useRef } from 'preact/hooks';
import { type ClusterView, routes } from '../api.js';
import { type Connection, request, unlock, useConnection, usePoll } from './client.js';
import { moment } from './format.js';
import { usePath } from './location.js';
import { ClusterPage } from './pages/cluster.js';
import { JobPage } from './pages/job.js';
import { Loaded, NoSuchPage } from './parts/loaded.js';
import { Badge, type Tone } from './parts/status.js';
import { applyTheme, savedTheme } from './theme.js';

const CONNECTIONS: Record<Connection['state'], [Tone, string]> = {
  connecting: ['idle', 'Connecting'],
  live: ['good', 'Live'],
  lost: ['bad', 'Offline'],
  locked: ['idle', 'Locked'],
};

function App() {
  const connection = useConnection();
  const path = usePath();
  const main = useRef<HTMLElement>(null);
  const firstPath = useRef(path.join('/'));
  useEffect(() => {
    // A link that went away with its page leaves the focus nowhere. One that stays, such as a tab, keeps it.
    if (path.join('/') === firstPath.current) return;
    firstPath.current = '#';
    if (document.activeElement !== document.body) return;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path.join('/')]);
  const [tone, word] = CONNECTIONS[connection.state];
  return (
    <>
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <header class="top">
        <div>
          <a class="brand" href="#/">
            <img src="icon.svg" alt="" width="26" height="26" />
            Millrace
          </a>
          <Badge tone={tone}>{word}</Badge>
          <select aria-label="Theme" value={savedTheme()} onChange={(event) => applyTheme(event.currentTarget.value)}>
            <option value="auto">Auto</option>
            <option value="light">Light</option>
            <option value="dark">Dark</option>
          </select>
        </div>
      </header>
      {connection.state === 'lost' && (
        <p class="outage bad" role="alert">
          Disconnected: the server does not answer.{' '}
          {connection.lastHeardAt && `This is how things stood at ${moment(connection.lastHeardAt)}. `}Retrying…
        </p>
      )}
      <main ref={main} tabIndex={-1} class={connection.state === 'lost' ? 'stale' : undefined}>
        {connection.state === 'locked' ? <SecretForm refused={connection.refused} /> : <Page path={path} />}
      </main>
    </>
  );
}

function Page({ path: [section, id, ...rest] }: { path: string[] }) {
  if (section === undefined) return <Home />;
  return section === 'jobs' && id ? <JobPage key={id} id={id} path={rest} /> : <NoSuchPage />;
}

/** A local driver has no cluster to show, so its home is its job. */
function Home() {
  const polled = usePoll(() => request<ClusterView>(routes.cluster));
  const only = polled.value?.mode === 'local' ? polled.value.jobs[0] : undefined;
  if (only) return <JobPage key={only.id} id={only.id} path={[]} />;
  return <Loaded polled={polled}>{(cluster) => <ClusterPage cluster={cluster} />}</Loaded>;
}

function SecretForm({ refused }: { refused: boolean }) {
  const field = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => field.current?.focus(), []);
  const submit = (event: Event) => {
    event.preventDefault();
    unlock(field.current?.value ?? '');
  };
  return (
    <form class="gate stack" onSubmit={submit}>
      <h1>Enter the secret</h1>
      <p class="muted">
        It is the value of <code>MILLRACE_SECRET</code>, or the content of the <code>--secret-file</code>. This tab
        keeps it until you close it.
      </p>
      <label>
        Secret
        <input ref={field} type="password" autocomplete="current-password" required />
      </label>
      {refused && (
        <p class="error" role="alert">
          That secret was refused.
        </p>
      )}
      <button type="submit" class="primary">
        Unlock
      </button>
    </form>
  );
}

applyTheme(savedTheme());
render(<App />, document.body.appendChild(document.createElement('div')));
