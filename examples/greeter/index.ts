import { page } from './page.ts';

/** The public port sends an HTTP event. A trigger sends its own input: here a route's or an event's `name`. */
interface Input {
  httpMethod?: string;
  queryStringParameters?: Record<string, string>;
  name?: string;
}

export function handler(input: Input) {
  const name = input.queryStringParameters?.name ?? input.name ?? 'world';
  const message = `${process.env.GREETING}, ${name}!`;
  console.log(message);
  if (input.httpMethod === undefined) return { message };
  return { statusCode: 200, headers: { 'Content-Type': 'text/html; charset=utf-8' }, body: page(message) };
}
