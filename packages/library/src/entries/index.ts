export { type Duration, MillraceError } from '@millrace/common';
