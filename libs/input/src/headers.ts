export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]{1,256}$/;
/** One line, with each byte as one character, which is how Node holds it. */
export const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
