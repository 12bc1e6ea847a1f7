export { closest, didYouMean, foldKey, matchKeys } from './keys.ts';
export { decodeText, InputError } from './text.ts';
