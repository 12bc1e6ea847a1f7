import { useState } from 'preact/hooks';
import { type ApiError, token } from '../data/api.ts';
import { Notice } from '../widgets/basics.tsx';

export function SignIn({ refusal, onToken }: { refusal: ApiError; onToken: () => void }) {
  const [typed, setTyped] = useState('');
  const submit = (event: Event) => {
    event.preventDefault();
    token.set(typed.trim());
    onToken();
  };
  return (
    <form class="card sign-in" onSubmit={submit}>
      <h1 class="brand">
        <img src="dashboard/icon.svg" alt="" />
        Invoq
      </h1>
      <p>The dashboard shows the whole system, so it needs an admin token without a prefix. It stays in this tab.</p>
      <label>
        Token
        <input
          type="password"
          required
          autofocus
          pattern="[ -~]+"
          title="A token has only ASCII characters"
          value={typed}
          onInput={(event) => setTyped(event.currentTarget.value)}
        />
      </label>
      {(token.get() !== null || refusal.status === 403) && <Notice>{refusal.message}</Notice>}
      <button type="submit" class="primary">
        Sign in
      </button>
    </form>
  );
}
