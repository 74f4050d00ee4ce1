export { checkChoice, checkOptionNames } from '@millrace/common';
