import { type JsonText, jsonItems, jsonMembers } from '@invoq/protocol';

/** The same text for values that differ only in spacing or in the order of keys. Numbers keep their digits. */
export function canonicalJson(json: JsonText): string {
  const text = json.trim() as JsonText;
  if (text.startsWith('"')) return text.includes('\\') ? JSON.stringify(JSON.parse(text)) : text;
  if (text.startsWith('[')) return `[${jsonItems(text).map(canonicalJson).join(',')}]`;
  if (!text.startsWith('{')) return text;
  const members = Array.from(jsonMembers(text), ([key, value]) => `${JSON.stringify(key)}:${canonicalJson(value)}`);
  return `{${members.sort().join(',')}}`;
}
