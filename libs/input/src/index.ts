export { closest, didYouMean, foldKey, matchKeys } from './keys.ts';
export { decodeText, describeFileFault, InputError } from './text.ts';
