import { useRef, useState } from 'preact/hooks';
import { type Accepted, type JobSummary, routes } from '../../api.js';
import { request } from '../client.js';

const WORDS = {
  stop: ['Stop', 'It stops taking input, finishes what it has received, and exits. It is not restarted.'],
  kill: [
    'Kill',
    'Its processes end at once, and it is not restarted. Work since the last committed batch is abandoned.',
  ],
} as const;

/** Asks first. The dialog opens on Cancel, so that a second press of Enter ends nothing. */
export function EndButton({ job, how, onAccepted }: { job: JobSummary; how: 'stop' | 'kill'; onAccepted: () => void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  const [sending, setSending] = useState(false);
  const [failure, setFailure] = useState<string>();
  const [verb, effect] = WORDS[how];
  const open = () => {
    setFailure(undefined);
    dialog.current?.showModal();
  };
  const confirm = async () => {
    if (sending) return;
    setSending(true);
    try {
      await request<Accepted>(routes[how](job.id), 'POST');
      dialog.current?.close();
      onAccepted();
    } catch (error) {
      setFailure(error instanceof Error ? error.message : String(error));
    }
    setSending(false);
  };
  return (
    <>
      <button type="button" class={how === 'kill' ? 'danger' : undefined} onClick={open}>
        {verb}
      </button>
      <dialog ref={dialog} aria-labelledby={`${how}-question`}>
        <div class="stack">
          <h2 id={`${how}-question`}>
            {verb} {job.name}?
          </h2>
          <p>{effect}</p>
          {failure && (
            <p class="error" role="alert">
              {failure}
            </p>
          )}
          <div class="row">
            <button type="button" onClick={() => dialog.current?.close()}>
              Cancel
            </button>
            <button
              type="button"
              class={how === 'kill' ? 'primary bad' : 'primary'}
              aria-disabled={sending}
              onClick={confirm}
            >
              {verb} application
            </button>
          </div>
        </div>
      </dialog>
    </>
  );
}
