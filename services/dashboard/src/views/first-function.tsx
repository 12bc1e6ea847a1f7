import { token } from '../data/api.ts';
import { Card } from '../widgets/basics.tsx';

const DEFAULT_URL = 'http://127.0.0.1:1323';

export function FirstFunction() {
  const url = new URL('.', location.href).href.replace(/\/$/, '');
  const flags = (url === DEFAULT_URL ? '' : ` --url ${url}`) + (token.get() ? ' --token <token>' : '');
  return (
    <Card title="Deploy your first function">
      <ol class="steps">
        <li>
          Save this as <code>hello.js</code>. Python and TypeScript work too.
          <pre>{"exports.handler = (input) => ({ greeting: 'Hello, ' + input.name });"}</pre>
        </li>
        <li>
          Deploy it. It shows up here at once.
          <pre>invoq deploy hello.js{flags}</pre>
        </li>
        <li>
          Call it, from the Call tab or from a terminal.
          <pre>{`invoq invoke hello -d '{"name":"Ada"}'${flags}`}</pre>
        </li>
      </ol>
    </Card>
  );
}
