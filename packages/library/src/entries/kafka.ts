import * as kafka from '@millrace/connectors/kafka/index';
import * as kernels from '@millrace/connectors/kafka/kernels';
import { provideModule } from '@millrace/serde';

export * from '@millrace/connectors/kafka/index';

provideModule('millrace/kafka', kafka);
provideModule('millrace:kafka', kernels);
