const escaped = (text: string) => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

export function page(message: string): string {
  return `<!doctype html><title>Greeter</title><h1>${escaped(message)}</h1>`;
}
