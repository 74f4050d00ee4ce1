import type { Source } from '../../connector.js';
import type { OpenInput } from '../../loop/pipeline.js';
import { checkSource, sourceInput } from '../../loop/source-input.js';
import { Receiver } from '../../receivers/receiver.js';
import { receiverInput } from '../../receivers/receiver-input.js';
import type { Declaration, PlanNode } from '../plan.js';
import { refuse } from './stateful.js';

export function inputNode(
  kind: string,
  identity: string,
  name: string | undefined,
  open: (declaration: Declaration) => OpenInput<unknown>,
): PlanNode {
  return {
    ...{ kind, parents: [], stamped: false, watermarking: undefined, role: 'stateless' },
    declare(declaration) {
      const given = declaration.source(kind, identity, open(declaration), name);
      return () => ({ compute: (_, batch) => batch.input(given) });
    },
  };
}

export function sourceNode<T>(source: Source<T> | Receiver<T>, name: string | undefined): PlanNode {
  if (!(source instanceof Receiver)) {
    checkSource(source, 'readStream');
    return inputNode(source.kind, source.identity ?? '', name, ({ availableNow }) => sourceInput(source, availableNow));
  }
  return inputNode('receiver', '', name, ({ availableNow }) => {
    if (availableNow)
      refuse(
        "The trigger 'availableNow' cannot work with a receiver, which has no backlog that it could finish.",
        'Use a source, or another trigger.',
      );
    return receiverInput(source, { onEvent() {} });
  });
}
